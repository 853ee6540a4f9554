"""Revoked certificates, and the CRLs that list them."""

from django.db import models

from authority.constraints import QuickCompression
from authority.fields import BytesField
from authority.models.configuration import AuthorityKey


class Reason(models.IntegerChoices):
    """RFC 5280, section 5.3.1."""

    UNSPECIFIED = 0
    KEY_COMPROMISE = 1
    CA_COMPROMISE = 2
    AFFILIATION_CHANGED = 3
    SUPERSEDED = 4
    CESSATION_OF_OPERATION = 5
    PRIVILEGE_WITHDRAWN = 9


class Revocation(models.Model):
    key = models.ForeignKey(AuthorityKey, models.PROTECT, db_index=False)
    serial = BytesField()
    # IEEE 1609.2 lists a certificate by its hash, under each of the two forms of its signature.
    hashes = BytesField(default=b"")
    revoked_at = models.BigIntegerField()
    starts = models.BigIntegerField(default=0)  # a pseudonym's first second; 0 if it is not known
    expires = models.BigIntegerField()
    reason = models.PositiveSmallIntegerField(choices=Reason, default=Reason.UNSPECIFIED)
    listed_in = models.BigIntegerField(default=0)  # the first CRL that has it; 0 while none does

    class Meta:
        constraints = [models.UniqueConstraint(fields=["key", "serial"], name="revoked_once")]
        indexes = [
            models.Index(fields=["key", "expires"], name="revocation_by_expiry"),
            models.Index(fields=["revoked_at"], name="revocation_by_date"),
            models.Index(fields=["key"], condition=models.Q(listed_in=0), name="not_yet_listed"),
        ]

    @staticmethod
    def serial_for_hash(identifier: bytes) -> bytes:
        """For an entry that came back from an IEEE 1609.2 CRL, which has no serials."""
        return identifier.ljust(20, b"\0")


class PublishedCrl(models.Model):
    """A full CRL and its delta. Only the newest that is `complete` keeps its bytes."""

    key = models.ForeignKey(AuthorityKey, models.PROTECT, db_index=False, related_name="crls")
    number = models.BigIntegerField()
    this_update = models.BigIntegerField()
    next_update = models.BigIntegerField()
    complete = models.BooleanField(default=False)
    entries = models.BigIntegerField(default=0)
    delta = BytesField(default=b"")
    full = BytesField(default=b"")

    class Meta:
        verbose_name = "CRL"
        constraints = [
            models.UniqueConstraint(fields=["key", "number"], name="numbered_once"),
            QuickCompression(name="full_crl_compression", column="full"),
            QuickCompression(name="delta_crl_compression", column="delta"),
        ]
