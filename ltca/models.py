from django.db import models

from authority.constraints import NoOverlap
from authority.fields import BytesField
from authority.models import SpentTicket, TicketRecord
from vehicles.models import Ltc, Vehicle
from vpki.period import Period


class Exchange(SpentTicket):
    """Another LTCA's ticket, spent here by a visitor."""


class Ticket(TicketRecord):
    """Issued either to a vehicle of this domain, or in an exchange."""

    ik = BytesField(unique=True)
    rnd = BytesField()
    target = BytesField()
    start = models.BigIntegerField()
    jws = models.TextField()
    revoked_at = models.BigIntegerField(null=True)

    vehicle = models.ForeignKey(
        Vehicle, models.PROTECT, null=True, db_index=False, related_name="tickets"
    )
    ltc = models.ForeignKey(Ltc, models.PROTECT, null=True, db_index=False, related_name="+")
    request = models.TextField(default="")  # as the vehicle signed it
    exchange = models.ForeignKey(
        Exchange, models.CASCADE, null=True, db_index=False, related_name="tickets"
    )

    class Meta:
        constraints = [
            # By vehicle and not by LTC, so that renewing or enrolling again opens no second life.
            NoOverlap(name="one_identity_at_a_time", holder="vehicle_id"),
            NoOverlap(name="one_visitor_at_a_time", holder="exchange_id"),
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
            models.Index(fields=["authority", "end"], name="ticket_by_end"),
            models.Index(
                fields=["authority", "end"],
                condition=models.Q(revoked_at__isnull=False),
                name="ticket_revoked",
            ),
        ]

    @property
    def period(self) -> Period:
        return Period(self.start, self.end)


class ObeyedEviction(models.Model):
    """An RA's order that has been carried out. It names neither the case nor the vehicle."""

    digest = BytesField(unique=True)  # of the RA, its case and the ticket
