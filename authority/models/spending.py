"""What authorities keep of a ticket: its issuer, and the PCA or LTCA where it is spent.

These tables can be sharded, so the database checks none of their foreign keys.
"""

from django.db import models

from authority.constraints import ShardFollowsIk, ShardInPrimaryKey
from authority.fields import BytesField, ShardField, shard_of
from authority.models.configuration import Authority
from vpki.protocol import binding


class TicketRecord(models.Model):
    """As much of an LTCA's own tickets as a change of policy needs to know."""

    authority = models.ForeignKey(
        Authority, models.PROTECT, db_index=False, db_constraint=False, related_name="+"
    )
    end = models.BigIntegerField()
    shard = ShardField()

    class Meta:
        abstract = True


class SpentTicket(models.Model):
    """A ticket that was spent here, or one that its issuer revoked before it could be.

    Both kinds share one unique key. So a request that races with an eviction either finds the
    ticket revoked, or has its credentials found and revoked.
    """

    authority = models.ForeignKey(
        Authority, models.PROTECT, db_index=False, db_constraint=False, related_name="+"
    )
    issuer = models.CharField(max_length=32)
    ik = BytesField()
    end = models.BigIntegerField()
    revoked_at = models.BigIntegerField(null=True)
    # Empty if it was never spent.
    ticket = models.TextField(default="")
    target_rnd = BytesField(default=b"")
    request_digest = BytesField(default=b"")
    # What else a case needs: a bound ticket's leaves, or what a partner's station has signed.
    proof = BytesField(default=b"", db_default=b"")
    shard = ShardField()

    class Meta:
        abstract = True
        constraints = [
            models.UniqueConstraint(
                fields=["authority", "issuer", "ik", "shard"], name="%(app_label)s_spent_once"
            ),
            ShardInPrimaryKey(name="%(app_label)s_%(class)s_pkey"),
            ShardFollowsIk(name="%(app_label)s_shard_follows_ik"),
        ]
        indexes = [
            models.Index(
                fields=["authority", "issuer", "end", "ik"], name="%(app_label)s_spent_by_end"
            ),
            models.Index(
                fields=["authority", "issuer", "end"],
                condition=models.Q(revoked_at__isnull=False),
                name="%(app_label)s_spent_revoked",
            ),
        ]

    def shard_key(self) -> int:
        return shard_of(self.ik)

    def opening(self, item: bytes) -> dict[str, bytes]:
        """What shows a case that the ticket was for this authority, and if it can, for `item`."""
        if self.proof:
            return binding.opening(self.target_rnd, self.proof, item)
        return {"target_rnd": self.target_rnd}
