"""What authorities keep of a ticket: its issuer, and the PCA or LTCA where it is spent."""

from django.db import models

from authority.fields import BytesField
from authority.models.configuration import Authority


class TicketRecord(models.Model):
    """As much of an LTCA's own tickets as a change of policy needs to know."""

    authority = models.ForeignKey(Authority, models.PROTECT, db_index=False, related_name="+")
    end = models.BigIntegerField()

    class Meta:
        abstract = True


class SpentTicket(models.Model):
    """A ticket that was spent here, or one that its issuer revoked before it could be.

    Both kinds share one unique key. So a request that races with an eviction either finds the
    ticket revoked, or has its credentials found and revoked.
    """

    authority = models.ForeignKey(Authority, models.PROTECT, db_index=False, related_name="+")
    issuer = models.CharField(max_length=32)
    ik = BytesField()
    end = models.BigIntegerField()
    revoked_at = models.BigIntegerField(null=True)
    # Empty if it was never spent.
    ticket = models.TextField(default="")
    target_rnd = BytesField(default=b"")
    request_digest = BytesField(default=b"")

    class Meta:
        abstract = True
        constraints = [
            models.UniqueConstraint(
                fields=["authority", "issuer", "ik"], name="%(app_label)s_spent_once"
            )
        ]
        indexes = [
            models.Index(fields=["authority", "issuer", "end"], name="%(app_label)s_spent_by_end"),
            models.Index(
                fields=["authority", "issuer", "end"],
                condition=models.Q(revoked_at__isnull=False),
                name="%(app_label)s_spent_revoked",
            ),
        ]
