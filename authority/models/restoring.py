"""What lets a restored node get its revocations back."""

from django.db import models

from authority.fields import BytesField
from authority.models.configuration import Authority


class PeerCopy(models.Model):
    """The newest CRL or list of revoked tickets that a peer signed in one of its epochs."""

    peer = models.CharField(max_length=32)
    path = models.CharField(max_length=100)  # at which the peer serves it
    epoch = models.CharField(max_length=32, blank=True)
    version = models.CharField(max_length=100)  # changes when the content does
    document = BytesField()

    class Meta:
        constraints = [
            models.UniqueConstraint(fields=["peer", "path", "epoch"], name="copied_once")
        ]


class Recovery(models.Model):
    """An authority's last restore, and how far it has got its revocations back."""

    authority = models.OneToOneField(Authority, models.PROTECT, related_name="recovery")
    restored_at = models.BigIntegerField()
    backup_taken_at = models.BigIntegerField()
    # The date of the newest CRL that it has got back from the time before the restore.
    recovered_until = models.BigIntegerField(default=0)
    answered = models.JSONField(default=list)  # the peers that need not be asked again
    lost_keys = models.JSONField(default=list)  # made after the backup: certificates, in hex
    abandoned = models.BooleanField(default=False)  # an operator has ended the search
