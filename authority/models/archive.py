"""What is kept of a ticket once it has ended. See `issuance.archive`."""

from django.db import models

from authority.models.configuration import Authority


class ArchivePartition(models.Model):
    """An authority's records of one LTCA's tickets that ended in the day up to `until`."""

    authority = models.ForeignKey(Authority, models.PROTECT, db_index=False, related_name="+")
    issuer = models.CharField(max_length=32)
    until = models.BigIntegerField()
    # Records that ended by then count as deleted, until the whole day can be dropped.
    purged_until = models.BigIntegerField(default=0)

    class Meta:
        constraints = [
            models.UniqueConstraint(
                fields=["authority", "until", "issuer"], name="one_partition_a_day"
            )
        ]


class Archived(models.Model):
    """A table that `CreatePartitioned` makes. Its primary key is only for Django's sake."""

    by_day = True  # whether PostgreSQL has a table for each partition

    part = models.IntegerField()  # an ArchivePartition
    shard = models.IntegerField()

    class Meta:
        abstract = True
