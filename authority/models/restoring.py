"""What lets a node notice that it has gone back in time, and get back what it signed."""

from django.db import models

from authority.fields import BytesField
from authority.models.configuration import Authority


class PeerCopy(models.Model):
    """The newest CRL, list of revoked tickets or replaced entry of a peer, in one of its epochs."""

    peer = models.CharField(max_length=32)
    path = models.CharField(max_length=100)  # at which the peer serves it
    epoch = models.CharField(max_length=32, blank=True)
    version = models.CharField(max_length=100)  # changes when the content does
    document = BytesField()

    class Meta:
        constraints = [
            models.UniqueConstraint(fields=["peer", "path", "epoch"], name="copied_once")
        ]


class PeerContact(models.Model):
    """An authority's last check-in with a peer."""

    authority = models.ForeignKey(Authority, models.PROTECT, db_index=False, related_name="+")
    peer = models.CharField(max_length=32)
    serial = models.BigIntegerField(default=0)
    unanswered = models.TextField(default="")  # that check-in, until the peer has taken it
    # When the peer last held nothing that the database lacks, and in which epoch that was.
    agreed_at = models.BigIntegerField()
    epoch = models.CharField(max_length=32, default="")
    checked = models.BooleanField(default=False)  # whether that was since the node started

    class Meta:
        constraints = [models.UniqueConstraint(fields=["authority", "peer"], name="one_contact")]


class Recovery(models.Model):
    """An authority's last restore, and how far it has got its revocations back."""

    authority = models.OneToOneField(Authority, models.PROTECT, related_name="recovery")
    restored_at = models.BigIntegerField()
    backup_taken_at = models.BigIntegerField()
    # The date of the newest CRL that it has got back from the time before the restore.
    recovered_until = models.BigIntegerField(default=0)
    # The newest entry that it knows from before, and the first sequence number from after.
    entry = models.TextField(default="", db_default="")
    resumed_sequence = models.BigIntegerField(default=0, db_default=0)
    answered = models.JSONField(default=list)  # the peers that need not be asked again
    lost_keys = models.JSONField(default=list)  # made after the backup: certificates, in hex
    abandoned = models.BooleanField(default=False)  # an operator has ended the search
