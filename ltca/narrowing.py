"""Changing a station's kind or region. What it holds that says more is revoked."""

from django.db.models import QuerySet

from authority import audit, clock
from authority.clock import Now
from authority.node import LocalAuthority
from authority.storage.transactions import atomic
from ltca.eviction import revoke_tickets
from ltca.kinds import Assignment, check, says_more
from ltca.models import Ticket
from vehicles.history import record_change
from vehicles.models import Proposal, Vehicle
from vehicles.registry import lock_vehicle
from vpki.keys import jws
from vpki.protocol import tickets


@atomic(across_shards=True)
def set_kind(
    local: LocalAuthority, vehicle: Vehicle, new: Assignment, reason: str, actor: str, now: int
) -> int:
    """Returns how many tickets that revoked."""
    stored, now = lock_vehicle(vehicle.pk), Now(now).present
    old, vehicle.kind, vehicle.region = Assignment.of(stored), new.kind, str(new.region or "")
    if old == new:
        return 0
    check(local, new)  # its kind may have been removed since this was proposed
    vehicle.narrowed_at = now if says_more(local, old, new) else stored.narrowed_at
    vehicle.save(update_fields=["kind", "region", "narrowed_at"])
    revoked = revoke_tickets(excess(local, vehicle, new, now), now, narrowed=True)
    detail = audit.change(str(old), str(new)) + (f": {reason}" if reason else "")
    detail += f" ({revoked} tickets revoked)" if revoked else ""
    record_change(local, vehicle, actor, "kind-changed", detail, now, Proposal.Action.KIND)
    return revoked


def excess(local: LocalAuthority, vehicle: Vehicle, new: Assignment, now: int) -> QuerySet[Ticket]:
    """Its tickets that say more than `new`."""
    held = Ticket.of_vehicle(vehicle.pk).filter(end__gt=now - clock.skew(), revoked_at=None)
    stated = {pk: assignment_in(token) for pk, token in held.values_list("pk", "jws")}
    wider = {each for each in set(stated.values()) if says_more(local, each, new)}
    return Ticket.of_vehicle(vehicle.pk).filter(pk__in=[k for k, v in stated.items() if v in wider])


def assignment_in(token: str) -> Assignment:
    claims = jws.read(token, tickets.Ticket).unverified
    return Assignment(claims.station_kind, claims.region or None)


def repeat_misdated(local: LocalAuthority, now: int) -> None:
    """By a clock that was ahead, some of those tickets seemed to have expired."""
    early = Vehicle.objects.filter(authority_id=local.pk, narrowed_at__gt=now + clock.skew())
    for pk in early.values_list("pk", flat=True):
        with atomic(across_shards=True):
            vehicle = lock_vehicle(pk)
            early.filter(pk=pk).update(narrowed_at=now)
            revoke_tickets(excess(local, vehicle, Assignment.of(vehicle), now), now, narrowed=True)
