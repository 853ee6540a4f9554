from django.db import models

from authority.fields import BytesField
from authority.models import Authority, AuthorityKey, Fleet
from vpki.period import Period
from vpki.profile import ORDINARY

MAX_ID_LENGTH = 64  # RFC 5280's limit for a common name
MAX_DESCRIPTION_LENGTH = 1000
MAX_REASON_LENGTH = 2000
# The `ltc_end` of a vehicle that has no LTC, and of one whose LTCs are all revoked.
NEVER_ENROLLED, NO_LTC = -1, 0


class Vehicle(models.Model):
    class Status(models.TextChoices):
        ACTIVE = "active"
        SUSPENDED = "suspended"  # gets nothing new, and keeps what it holds
        REVOKED = "revoked"
        RETIRED = "retired"  # revoked, because it has left the road

    class Source(models.TextChoices):
        OPERATOR = "operator"
        RA = "ra"
        RESTORE = "restore"  # found on the LTCA's own CRL, which does not say who ordered it

    OUT_OF_USE = (Status.REVOKED, Status.RETIRED)

    authority = models.ForeignKey(
        Authority, models.PROTECT, db_index=False, related_name="vehicles"
    )
    fleet = models.ForeignKey(Fleet, models.PROTECT, null=True, db_index=False, related_name="+")
    identifier = models.CharField("vehicle id", max_length=MAX_ID_LENGTH)
    description = models.CharField(max_length=MAX_DESCRIPTION_LENGTH, blank=True)
    status = models.CharField(max_length=10, choices=Status, default=Status.ACTIVE)
    registered_at = models.BigIntegerField()
    kind = models.CharField(max_length=32, default=ORDINARY, db_default=ORDINARY)
    region = models.CharField(max_length=40, default="", db_default="")  # LAT,LON,METRES
    narrowed_at = models.BigIntegerField(null=True)  # when either last came to say less
    # Set when its own requests misbehave. It is advice to an operator, and stops nothing.
    flagged_at = models.BigIntegerField(null=True)
    flag_reason = models.CharField(max_length=200, blank=True)
    # When its last unrevoked LTC ends. A copy, so that lists filter by an index.
    ltc_end = models.BigIntegerField(default=NEVER_ENROLLED)
    # While it is out of use. None of these names a case, which an RA shows beside a pseudonym.
    revoked_at = models.BigIntegerField(null=True)
    revoked_by = models.CharField(max_length=200, blank=True)
    revocation_source = models.CharField(max_length=10, choices=Source, blank=True)
    revocation_reason = models.TextField(blank=True)

    class Meta:
        constraints = [
            models.UniqueConstraint(fields=["authority", "identifier"], name="registered_once")
        ]
        indexes = [
            models.Index(fields=["authority", "status", "id"], name="vehicle_by_status"),
            models.Index(fields=["authority", "id"], name="vehicle_by_age"),
            models.Index(fields=["authority", "ltc_end", "id"], name="vehicle_by_ltc_end"),
            models.Index(fields=["fleet", "id"], name="fleet_by_age"),
            models.Index(fields=["fleet", "status", "id"], name="fleet_by_status"),
            models.Index(fields=["fleet", "ltc_end", "id"], name="fleet_by_ltc_end"),
            models.Index(
                fields=["authority", "flagged_at"],
                condition=models.Q(flagged_at__isnull=False),
                name="flagged_vehicles",
            ),
            models.Index(
                fields=["authority", "narrowed_at"],
                condition=models.Q(narrowed_at__isnull=False),
                name="narrowed_vehicles",
            ),
            models.Index(
                fields=["authority", "kind", "id"],
                condition=~models.Q(kind=ORDINARY),
                name="special_vehicles",
            ),
        ]

    def __str__(self) -> str:
        return self.identifier


class DescriptionChange(models.Model):
    """Beside the audit log, which never forgets: a description may name an owner."""

    entry = models.BigIntegerField(primary_key=True)  # its number in the audit log
    authority = models.ForeignKey(Authority, models.PROTECT, db_index=False, related_name="+")
    time = models.BigIntegerField(db_index=True)
    old = models.TextField()
    new = models.TextField()


class Ltc(models.Model):
    vehicle = models.ForeignKey(Vehicle, models.PROTECT, related_name="ltcs")
    key = models.ForeignKey(AuthorityKey, models.PROTECT, db_index=False, related_name="+")
    serial = BytesField(unique=True)
    fingerprint = BytesField(unique=True)
    certificate = BytesField()
    public_key = BytesField()
    start = models.BigIntegerField()
    end = models.BigIntegerField()
    renews = models.ForeignKey("self", models.PROTECT, null=True, db_index=False, related_name="+")
    revoked_at = models.BigIntegerField(null=True)

    class Meta:
        verbose_name = "LTC"
        constraints = [
            models.UniqueConstraint(fields=["renews", "public_key"], name="renewed_once")
        ]

    @property
    def period(self) -> Period:
        return Period(self.start, self.end)

    @property
    def is_enrolment_credential(self) -> bool:
        """An ETSI station's, in COER and not X.509."""
        return self.certificate.startswith(b"\x80")


class CompromisedKey(models.Model):
    """The key of an LTC that was revoked for key compromise. It is never certified again."""

    authority = models.ForeignKey(Authority, models.PROTECT, db_index=False, related_name="+")
    public_key = BytesField()

    class Meta:
        constraints = [
            models.UniqueConstraint(fields=["authority", "public_key"], name="compromised_once")
        ]


class EnrolmentToken(models.Model):
    """Only its hash is kept."""

    vehicle = models.ForeignKey(Vehicle, models.PROTECT, related_name="tokens")
    digest = BytesField(unique=True)
    expires = models.BigIntegerField()
    ltc = models.OneToOneField(Ltc, models.PROTECT, null=True, related_name="+")  # once it is used


class CanonicalKey(models.Model):
    """An ETSI station enrols with it in place of a token: once, unless an operator allows more."""

    vehicle = models.OneToOneField(Vehicle, models.PROTECT, related_name="canonical_key")
    point = BytesField()  # compressed, on P-256 or brainpoolP256r1
    used = models.BooleanField(default=False)


class Proposal(models.Model):
    """A change of one vehicle that waits for a second operator."""

    class Action(models.TextChoices):
        REVOKE = "revoke", "Revoke"
        REPLACE = "replace", "Replace the unit of"
        RETIRE = "retire", "Retire"
        REINSTATE = "reinstate", "Reinstate"
        KIND = "kind", "Change the kind of"

    class State(models.TextChoices):
        WAITING = "waiting"
        APPROVED = "approved"
        REJECTED = "rejected"
        LAPSED = "lapsed"  # too old, or the vehicle has changed since

    authority = models.ForeignKey(Authority, models.PROTECT, db_index=False, related_name="+")
    vehicle_pk = models.BigIntegerField()  # no foreign key, since vehicles may be on other shards
    action = models.CharField(max_length=10, choices=Action)
    reason = models.TextField()
    stolen = models.BooleanField(default=False)
    kind = models.CharField(max_length=32, default="", db_default="")  # that it is to have
    region = models.CharField(max_length=40, default="", db_default="")
    proposed_by = models.CharField(max_length=200)
    proposed_at = models.BigIntegerField()
    state = models.CharField(max_length=10, choices=State, default=State.WAITING)
    decided_by = models.CharField(max_length=200, blank=True)

    class Meta:
        constraints = [
            models.UniqueConstraint(
                fields=["vehicle_pk", "action"],
                condition=models.Q(state="waiting"),
                name="proposed_once",
            ),
            models.CheckConstraint(
                condition=~models.Q(state="approved")
                | ~models.Q(decided_by="") & ~models.Q(decided_by=models.F("proposed_by")),
                name="approved_by_another",
            ),
        ]
        indexes = [models.Index(fields=["authority", "state", "id"], name="proposal_by_state")]
