"""Flags on vehicles whose own requests misbehave. Evicting one is always an operator's choice."""

from authority import audit
from authority.node import LocalAuthority
from authority.storage.transactions import atomic
from vehicles.models import Vehicle
from vehicles.registry import lock_vehicle
from vpki.errors import Code, Refusal


def raise_flag(local: LocalAuthority, vehicle_pk: int, reason: str, now: int) -> None:
    """The first reason stands until an operator clears it."""
    unflagged = Vehicle.objects.filter(pk=vehicle_pk, flagged_at=None)
    identifier = unflagged.values_list("identifier", flat=True).first()
    if identifier is None:  # so a vehicle that carries on costs no write lock
        return
    with atomic():
        if unflagged.update(flagged_at=now, flag_reason=reason):
            audit.record(local.name, local.name, "vehicle-flagged", identifier, reason, now)


@atomic()
def clear_flag(local: LocalAuthority, vehicle: Vehicle, actor: str, now: int) -> None:
    stored = lock_vehicle(vehicle.pk)
    if stored.flagged_at is None:
        raise Refusal(Code.CONFLICT, "the vehicle is not flagged")
    vehicle.flagged_at, vehicle.flag_reason = None, ""
    vehicle.save(update_fields=["flagged_at", "flag_reason"])
    audit.record(local.name, actor, "flag-cleared", vehicle.identifier, stored.flag_reason, now)
