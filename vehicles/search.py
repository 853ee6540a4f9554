"""Filtering, paging, counting and exporting vehicles."""

from collections.abc import Iterable, Iterator

from django.db import models
from django.db.models import Count, Q, QuerySet

from authority.models import Fleet
from authority.node import LocalAuthority
from sheets import csv_lines
from vehicles.importing.fleet_file import EXPORTED_COLUMNS, as_exported
from vehicles.importing.kind_columns import KIND, REGION
from vehicles.models import NEVER_ENROLLED, NO_LTC, Vehicle
from vpki.period import DAY, to_datetime
from vpki.profile import ORDINARY

ENDING_DAYS = 30
_AT_ONCE = 1000

Position = tuple[int, int]  # a vehicle's `ltc_end` and key


class Enrolment(models.TextChoices):
    NEVER = "never", "Never enrolled"
    VALID = "valid", "Has a valid LTC"
    ENDING = "ending", f"LTC ends within {ENDING_DAYS} days"
    ENDED = "ended", "LTC ended or revoked"

    def matching(self, now: int, days: int = ENDING_DAYS) -> Q:
        return {
            Enrolment.NEVER: Q(ltc_end=NEVER_ENROLLED),
            # Most are. Negated, or SQLite would fetch all of them by that index, and sort them.
            Enrolment.VALID: ~Q(ltc_end__lte=now),
            Enrolment.ENDING: Q(ltc_end__gt=now, ltc_end__lte=now + days * DAY),
            Enrolment.ENDED: Q(ltc_end__gte=NO_LTC, ltc_end__lte=now),
        }[self]


def enrolment_of(vehicle: Vehicle, now: int) -> Enrolment:
    if vehicle.ltc_end <= now:
        return Enrolment.NEVER if vehicle.ltc_end == NEVER_ENROLLED else Enrolment.ENDED
    return Enrolment.ENDING if vehicle.ltc_end <= now + ENDING_DAYS * DAY else Enrolment.VALID


def narrow(
    vehicles: QuerySet[Vehicle],
    now: int,
    fleet: Fleet | None = None,
    status: str | None = None,
    enrolment: Enrolment | None = None,
    days: int = ENDING_DAYS,
    kind: str | None = None,
) -> QuerySet[Vehicle]:
    if kind:
        # The index has only the special ones, and is used only if the query says so.
        vehicles = vehicles.filter(Q() if kind == ORDINARY else ~Q(kind=ORDINARY), kind=kind)
    vehicles = vehicles.filter(fleet=fleet) if fleet else vehicles
    vehicles = vehicles.filter(status=status) if status else vehicles
    return vehicles.filter(enrolment.matching(now, days)) if enrolment else vehicles


def page(
    vehicles: QuerySet[Vehicle], after: Position | None, size: int, *, by_ltc_end: bool = False
) -> list[Vehicle]:
    """In the order of an index, so that no page costs more than its own rows."""
    rows = vehicles.order_by("pk")
    if not by_ltc_end:
        return list((rows.filter(pk__gt=after[1]) if after else rows)[:size])
    if after is None:
        return list(rows.order_by("ltc_end", "pk")[:size])
    # In two steps, since a great many LTCs may end together: with their issuer's certificate.
    tied = list(rows.filter(ltc_end=after[0], pk__gt=after[1])[:size])
    return tied + list(
        rows.filter(ltc_end__gt=after[0]).order_by("ltc_end", "pk")[: size - len(tied)]
    )


def every(vehicles: QuerySet[Vehicle]) -> Iterator[Vehicle]:
    after = None
    while found := page(vehicles.prefetch_related("fleet"), after, _AT_ONCE):
        yield from found
        after = 0, found[-1].pk


def counts(vehicles: QuerySet[Vehicle], now: int) -> dict[int | None, dict[str, int]]:
    """By the fleet's key. This reads every one of `vehicles`, so no list calls it."""
    kinds = {status: Q(status=status) for status in Vehicle.Status.values}
    kinds |= {
        "never_enrolled": Enrolment.NEVER.matching(now),
        "ending": Enrolment.ENDING.matching(now),
    }
    figures = {name: Count("pk", filter=kind) for name, kind in kinds.items()}
    rows = vehicles.order_by().values("fleet_id").annotate(vehicles=Count("pk"), **figures)
    return {row["fleet_id"]: {name: row[name] for name in NO_VEHICLES} for row in map(dict, rows)}  # type: ignore[misc]


NO_VEHICLES = dict.fromkeys(("vehicles", *Vehicle.Status.values, "never_enrolled", "ending"), 0)


def export(local: LocalAuthority, vehicles: Iterable[Vehicle], now: int) -> Iterator[bytes]:
    """CSV that the import reads back."""
    kinds = (KIND, REGION) if local.entry.claims.kinds else ()
    rows = (
        (
            as_exported(vehicle.identifier),
            vehicle.fleet,
            vehicle.description,
            vehicle.status,
            enrolment_of(vehicle, now).value,
            _time(vehicle.ltc_end) if vehicle.ltc_end > NO_LTC else "",
            _time(vehicle.registered_at),
            *((vehicle.kind, vehicle.region) if kinds else ()),
        )
        for vehicle in vehicles
    )
    return csv_lines(("vehicle_id", "fleet", "description", *EXPORTED_COLUMNS, *kinds), rows)


def _time(time: int) -> str:
    return f"{to_datetime(time):%Y-%m-%dT%H:%M:%SZ}"
