import uuid

from django.conf import settings
from django.db import models

from authority.fields import BytesField
from authority.models import Authority

MAX_REASON_LENGTH = 2000


class Case(models.Model):
    class Action(models.TextChoices):
        EVICT_ONLY = "evict-only", "Evict the vehicle, and name nobody"
        EVICT_AND_IDENTIFY = "evict-and-identify", "Identify and evict the vehicle"
        REVOKE_PSEUDONYMS = "revoke-pseudonyms", "Revoke the ticket's pseudonyms"
        IDENTIFY = "identify", "Identify the vehicle"
        EVICT = "evict", "Evict the vehicle, and identify it if that needs no consent"

    class State(models.TextChoices):
        FILED = "filed", "Awaits approval"
        REJECTED = "rejected", "Rejected"
        RUNNING = "running", "Running"
        WAITING = "waiting", "Waiting"
        DONE = "done", "Done"
        MISMATCH = "mismatch", "Evidence does not match"
        RECORDS_DELETED = "records-deleted", "Records deleted"
        REFUSED = "refused", "Refused by the LTCA"
        OTHER_PKI = "other-pki", "Goes on in another PKI"
        FAILED = "failed", "Failed"
        CANCELLED = "cancelled", "Cancelled"

    UNDER_WAY = (State.RUNNING, State.WAITING)
    NEW_ACTIONS = (Action.EVICT_ONLY, Action.EVICT_AND_IDENTIFY)
    EVICTIONS = (*NEW_ACTIONS, Action.EVICT)

    uuid = models.UUIDField(default=uuid.uuid4, unique=True)  # what other authorities are told
    authority = models.ForeignKey(Authority, models.PROTECT, related_name="cases")
    action = models.CharField(max_length=20, choices=Action)
    reason = models.TextField()
    pseudonym = BytesField()
    serial = BytesField(db_index=True)
    message = BytesField(null=True)

    filed_by = models.ForeignKey(settings.AUTH_USER_MODEL, models.PROTECT, related_name="+")
    filed_at = models.BigIntegerField()
    decided_by = models.ForeignKey(
        settings.AUTH_USER_MODEL, models.PROTECT, null=True, related_name="+"
    )
    decided_at = models.BigIntegerField(null=True)

    state = models.CharField(max_length=20, choices=State, default=State.FILED)
    note = models.TextField(blank=True)  # why it waits, or how it ended; never the identity
    attempts = models.IntegerField(default=0)
    # When a worker may take it: after a pause, or once the worker that had it must be dead.
    due = models.BigIntegerField(default=0)
    # Stored before the order to revoke is sent: it may be obeyed although no reply arrives.
    revocation_asked_of = models.CharField(max_length=63, blank=True)
    revocation = models.TextField(blank=True)  # the signed word of the authority that revoked
    # The same two for the PCA, which in an eviction revokes the reported ticket's pseudonyms first.
    early_revocation_asked_of = models.CharField(max_length=63, default="", db_default="")
    early_revocation = models.TextField(default="", db_default="")
    # Once an eviction has spread: the others' signed words, and what the note says of it.
    confirmations = models.JSONField(default=list, db_default=[])
    spread = models.TextField(default="", db_default="")
    finished_at = models.BigIntegerField(null=True)

    # Both name the vehicle. Read them through `ra.cases`, which checks and logs the reader.
    vehicle_id = models.CharField(max_length=64, blank=True)
    vehicle_domain = models.CharField(max_length=63, blank=True)
    evidence = models.TextField(blank=True)

    class Meta:
        constraints = [
            models.CheckConstraint(
                condition=~models.Q(decided_by=models.F("filed_by")), name="two_operators"
            ),
            models.CheckConstraint(
                condition=models.Q(state__in=["filed", "cancelled"])
                | models.Q(decided_by__isnull=False),
                name="no_case_runs_undecided",
            ),
        ]
        indexes = [models.Index(fields=["authority", "state", "due"], name="case_by_state")]

    def __str__(self) -> str:
        return f"case {self.pk}"

    @property
    def evidence_may_name(self) -> bool:
        """A false answer may have an LTC too."""
        if self.action == self.Action.REVOKE_PSEUDONYMS:
            return False
        return bool(self.vehicle_id) or self.state == self.State.MISMATCH

    @property
    def doubt(self) -> str:
        """What to tell operators while an order to revoke has no signed reply."""
        early = "" if self.early_revocation else self.early_revocation_asked_of
        if self.revocation or not (asked := self.revocation_asked_of or early):
            return ""
        return f"The order to revoke was sent to {asked}, which may have obeyed it: ask there."

    @property
    def revoked_so_far(self) -> str:
        """What an unfinished case has revoked, or may have. Empty if it is surely nothing."""
        early = self.early_revocation and "The reported ticket's pseudonyms are revoked."
        return f"{early} {self.doubt}".strip()


class Hop(models.Model):
    """One authority's signed answer, and whether its IK was right."""

    case = models.ForeignKey(Case, models.PROTECT, db_index=False, related_name="hops")
    position = models.IntegerField()
    authority_name = models.CharField(max_length=63)
    role = models.CharField(max_length=4)
    ik_matches = models.BooleanField()
    time = models.BigIntegerField()
    reply = models.TextField()  # the last one names the vehicle

    class Meta:
        ordering = ["position"]
        constraints = [models.UniqueConstraint(fields=["case", "position"], name="one_hop_a_place")]


class Report(models.Model):
    """A vehicle's word that a message was misbehaviour. It never revokes by itself."""

    authority = models.ForeignKey(Authority, models.PROTECT, db_index=False, related_name="+")
    suspect = BytesField()  # the serial of the pseudonym that signed the message
    reporter = BytesField()  # the serial of the one that signed the report
    position = models.IntegerField(default=0, db_default=0)  # among that reporter's of that suspect
    message = BytesField()
    reason = models.CharField(max_length=500, blank=True)
    received_at = models.BigIntegerField()

    dismissed_by = models.ForeignKey(
        settings.AUTH_USER_MODEL, models.PROTECT, null=True, db_index=False, related_name="+"
    )
    dismissed_at = models.BigIntegerField(null=True)
    dismissal = models.TextField(default="", db_default="")  # the operator's reason

    class Meta:
        constraints = [
            models.UniqueConstraint(
                fields=["authority", "suspect", "reporter", "position"], name="one_report_a_place"
            )
        ]
        indexes = [models.Index(fields=["authority", "received_at"], name="report_by_time")]
