from django.db import models

from authority.constraints import NoOverlapInShard, ShardInPrimaryKey
from authority.fields import BytesField
from authority.models import Archived, Authority, SpentTicket, TicketRecord
from vehicles.models import Ltc, Vehicle
from vpki.period import Period

_SHARD_BITS = 2**31 - 1


def shard_of_vehicle(pk: int) -> int:
    return pk & _SHARD_BITS


class Exchange(SpentTicket):
    """Another LTCA's ticket, spent here by a visitor."""


class Ticket(TicketRecord):
    """Issued either to a vehicle of this domain, or in an exchange."""

    ik = BytesField()
    rnd = BytesField()
    target = BytesField()
    start = models.BigIntegerField()
    jws = models.TextField()
    revoked_at = models.BigIntegerField(null=True)

    vehicle = models.ForeignKey(
        Vehicle,
        models.PROTECT,
        null=True,
        db_index=False,
        db_constraint=False,
        related_name="tickets",
    )
    ltc = models.ForeignKey(
        Ltc, models.PROTECT, null=True, db_index=False, db_constraint=False, related_name="+"
    )
    request = models.TextField(default="")  # as the vehicle signed it
    exchange = models.ForeignKey(
        Exchange, models.CASCADE, null=True, db_index=False, db_constraint=False, related_name="+"
    )

    class Meta:
        constraints = [
            # By vehicle and not by LTC, so that renewing or enrolling again opens no second life.
            NoOverlapInShard(name="one_identity_at_a_time", holder="vehicle_id"),
            NoOverlapInShard(name="one_visitor_at_a_time", holder="exchange_id"),
            ShardInPrimaryKey(name="ltca_ticket_pkey"),
            models.CheckConstraint(
                condition=models.Q(vehicle=None)
                | models.Q(shard=models.F("vehicle").bitand(_SHARD_BITS)),
                name="shard_follows_vehicle",
            ),
            models.CheckConstraint(
                condition=models.Q(vehicle__isnull=False, ltc__isnull=False, exchange=None)
                | models.Q(vehicle=None, ltc=None, exchange__isnull=False),
                name="ticket_has_one_origin",
            ),
            models.CheckConstraint(
                condition=models.Q(start__lt=models.F("end")), name="ticket_is_not_empty"
            ),
        ]
        indexes = [
            models.Index(fields=["vehicle", "end"], name="ticket_by_vehicle"),
            models.Index(
                fields=["exchange", "end"],
                condition=models.Q(exchange__isnull=False),
                name="ticket_by_exchange",
            ),
            models.Index(fields=["authority", "end", "ik"], name="ticket_by_end"),
        ]

    @property
    def period(self) -> Period:
        return Period(self.start, self.end)

    @classmethod
    def of_vehicle(cls, pk: int) -> "models.QuerySet[Ticket]":
        return cls.objects.filter(shard=shard_of_vehicle(pk), vehicle_id=pk)

    def shard_key(self) -> int:
        return self.exchange.shard if self.exchange else shard_of_vehicle(self.vehicle_id or 0)


class ListedTicket(models.Model):
    """An entry of the list of revoked tickets, which must not depend on any shard."""

    authority = models.ForeignKey(Authority, models.PROTECT, db_index=False, related_name="+")
    end = models.BigIntegerField()
    ik = BytesField()
    narrowed = models.BooleanField(default=False, db_default=False)  # see `RevokedTicket`

    class Meta:
        constraints = [
            models.UniqueConstraint(fields=["authority", "end", "ik"], name="listed_once")
        ]


class ArchivedTicket(Archived):
    """`ltca.archive` reads and writes it."""

    pk = models.CompositePrimaryKey("part", "key")
    key = models.BigIntegerField()  # the first bytes of the IK
    end = models.BigIntegerField()
    record = BytesField()

    class Meta:
        indexes = [
            models.Index(fields=["key"], name="archived_ticket_by_key"),
            models.Index(fields=["shard"], name="archived_ticket_by_holder"),
        ]


class ObeyedEviction(models.Model):
    """An RA's command that has been carried out. It names neither the case nor the vehicle."""

    digest = BytesField(unique=True)  # of the RA, its case and the ticket


class RaRequest(models.Model):
    """What an RA has asked for in one case. It names neither the ticket nor the vehicle."""

    class Kind(models.TextChoices):
        IDENTITY = "identity"
        EVICTION = "eviction"

    class State(models.TextChoices):
        WAITING = "waiting"
        AGREED = "agreed"
        GIVEN = "given"
        REFUSED = "refused"
        LAPSED = "lapsed"

    authority = models.ForeignKey(Authority, models.PROTECT, db_index=False, related_name="+")
    digest = BytesField(unique=True)  # of the RA, its case, the ticket and the kind
    ra = models.CharField(max_length=32)
    ra_name = models.CharField(max_length=63)
    case = models.CharField(max_length=36)
    kind = models.CharField(max_length=8, choices=Kind)
    state = models.CharField(max_length=8, choices=State)
    asked_at = models.BigIntegerField()
    given_freely_at = models.BigIntegerField(null=True)  # it then counts towards a cap
    # An RA states these only once it has to wait.
    number = models.BigIntegerField(null=True)
    reason = models.TextField(default="")
    answer = models.TextField(default="")  # the operator's reason

    class Meta:
        indexes = [
            models.Index(fields=["authority", "state", "asked_at"], name="ra_request_by_state"),
            models.Index(fields=["authority", "ra", "given_freely_at"], name="ra_request_by_day"),
        ]

    def __str__(self) -> str:
        case = self.case if self.number is None else self.number
        return f"{self.ra_name} asks for an {self.kind} in its case {case}"

    @property
    def noun(self) -> str:
        return "identification" if self.kind == self.Kind.IDENTITY else "eviction"

    @property
    def why(self) -> str:
        return self.reason or f"{self.ra_name} has stated none. Ask its operators."
