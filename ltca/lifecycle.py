"""Replacing a vehicle's unit, and retiring a vehicle. Both revoke all that the unit holds."""

from authority.clock import Now
from authority.models import Reason
from authority.node import LocalAuthority
from authority.storage.transactions import atomic
from ltca.eviction import describe_revocation, note_late_theft, revoke_holdings
from ltca.models import Ticket
from vehicles.history import record_change
from vehicles.models import CanonicalKey, Vehicle
from vehicles.registry import lock_vehicle, put_out_of_use, require_active


def supplied_from(local: LocalAuthority, vehicle: Vehicle, now: int) -> int:
    """From when a new unit gets pseudonyms. A revoked ticket still takes up its period."""
    last = Ticket.of_vehicle(vehicle.pk).order_by("-end").values_list("end", flat=True).first()
    return max(now, last or 0, local.record.refuses_before)


@atomic(across_shards=True)
def replace_unit(
    local: LocalAuthority, vehicle: Vehicle, reason: str, actor: str, now: int, stolen: bool = False
) -> None:
    """The vehicle keeps its status. Its new unit then needs a token or a canonical key."""
    # It may have been suspended while this waited for a second operator.
    if (stored := lock_vehicle(vehicle.pk)).status != Vehicle.Status.SUSPENDED:
        require_active(stored)
    now = Now(now).present
    detail = _revoke(local, vehicle, reason, stolen, Reason.AFFILIATION_CHANGED, now)
    CanonicalKey.objects.filter(vehicle=vehicle).delete()  # it is the old unit's
    record_change(local, vehicle, actor, "unit-replaced", detail, now)


@atomic(across_shards=True)
def retire(
    local: LocalAuthority, vehicle: Vehicle, reason: str, actor: str, now: int, stolen: bool = False
) -> None:
    stored, now = lock_vehicle(vehicle.pk), Now(now).present
    if stored.status == Vehicle.Status.RETIRED:
        if stolen:
            note_late_theft(local, vehicle, reason, actor, now)
        return
    detail = _revoke(local, vehicle, reason, stolen, Reason.CESSATION_OF_OPERATION, now)
    if stored.status == Vehicle.Status.REVOKED:  # who ordered that decides who may reinstate it
        vehicle.status = Vehicle.Status.RETIRED
        vehicle.save(update_fields=["status"])
    else:
        put_out_of_use(vehicle, Vehicle.Status.RETIRED, Vehicle.Source.OPERATOR, reason, actor, now)
    record_change(local, vehicle, actor, "vehicle-retired", detail, now)


def _revoke(
    local: LocalAuthority, vehicle: Vehicle, reason: str, stolen: bool, code: Reason, now: int
) -> str:
    """A restored LTCA reads from `code` what had happened. "Superseded" would spare the tickets."""
    code = Reason.KEY_COMPROMISE if stolen else code
    return describe_revocation(reason, code, *revoke_holdings(local, vehicle, code, now))
