"""Changes that may take two operators. Every caller revokes, replaces and retires through here."""

from typing import NamedTuple

from django.contrib.auth.models import User
from django.db.models import Q, QuerySet

from authority import audit, clock
from authority.clock import Now
from authority.models import Domain, OperatorRole, Reason
from authority.node import LocalAuthority
from authority.operators.accounts import covers
from authority.operators.second_operator import require_another_person
from authority.storage.transactions import atomic
from ltca import lifecycle
from ltca.eviction import evict, warnings
from ltca.kinds import Assignment, says_more, widens
from ltca.narrowing import set_kind
from vehicles import registry
from vehicles.history import record_change
from vehicles.models import Proposal, Vehicle
from vehicles.scope import Scope
from vpki.errors import Code, Refusal
from vpki.period import DAY, show_time

LIFETIME = 7 * DAY
Action = Proposal.Action
State = Proposal.State


def takes_two(local: LocalAuthority, vehicle: Vehicle, action: Action) -> bool:
    if action == Action.REINSTATE:
        return vehicle.revocation_source in (Vehicle.Source.RA, Vehicle.Source.RESTORE)
    # The others put its pseudonyms on the CRLs, where they show which car on the air it is.
    domain = Domain.objects.filter(name=local.record.domain_name, revocation_takes_two=True)
    return vehicle.status not in Vehicle.OUT_OF_USE and domain.exists()


@atomic()
def do_or_propose(
    local: LocalAuthority,
    vehicle: Vehicle,
    action: Action,
    reason: str,
    actor: str,
    now: int,
    stolen: bool = False,
) -> Proposal | None:
    """None if it is done, or else the proposal that waits for a second operator."""
    reason, stored = registry.check_reason(reason), registry.lock_vehicle(vehicle.pk)
    if action == Action.REPLACE:
        registry.require_active(stored)
    if not takes_two(local, stored, action):
        _carry_out(local, vehicle, action, reason, actor, now, stolen)
        return None
    enough = Q(stolen=True) if stolen else Q()
    return _propose(local, vehicle, action, reason, actor, now, enough, stolen=stolen)


def _propose(
    local: LocalAuthority,
    vehicle: Vehicle,
    action: Action,
    reason: str,
    actor: str,
    now: int,
    enough: Q,
    **details: object,
) -> Proposal:
    """An earlier one stands if it is `enough`, and is replaced if not."""
    now = Now(now).present
    same = Proposal.objects.filter(vehicle_pk=vehicle.pk, action=action, state=State.WAITING)
    if earlier := same.filter(enough, proposed_at__gt=now - LIFETIME).first():
        if (earlier.reason, earlier.proposed_by) != (reason, actor):
            detail = f"{action}, as {earlier.proposed_by} has: {reason}"
            audit.record(local.name, actor, "change-proposed", vehicle.identifier, detail, now)
        return earlier
    record_change(local, vehicle, actor, "change-proposed", f"{action}: {reason}", now, action)
    return Proposal.objects.create(
        authority_id=local.pk,
        vehicle_pk=vehicle.pk,
        action=action,
        reason=reason,
        proposed_by=actor,
        proposed_at=now,
        **details,
    )


class KindChange(NamedTuple):
    waits: bool  # for a second operator
    text: str


def widening_takes_two(scope: Scope) -> bool:
    """A fleet must not make its own vans ambulances."""
    domain = Domain.objects.filter(name=scope.local.record.domain_name, revocation_takes_two=True)
    return scope.fleet is not None or domain.exists()


@atomic()
def change_kind(
    scope: Scope, vehicle: Vehicle, new: Assignment, reason: str, actor: str, now: int
) -> KindChange:
    local, old = scope.local, Assignment.of(registry.lock_vehicle(vehicle.pk))
    reason = reason and registry.check_reason(reason)
    if widens(old, new) and widening_takes_two(scope):
        wanted = {"kind": new.kind, "region": str(new.region or "")}
        why = f"to {new}: {reason}" if reason else f"to {new}"
        _propose(local, vehicle, Action.KIND, why, actor, now, Q(**wanted), **wanted)
        return KindChange(True, f"{vehicle} stays {old} until a second operator approves {new}.")
    revoked, text = set_kind(local, vehicle, new, reason, actor, now), f"{vehicle} is {new}."
    if old != new and (since := lifecycle.supplied_from(local, vehicle, now)) > now:
        held = "is revoked where it said more" if revoked else "stays valid"
        text += f" What it holds {held}. It gets pseudonyms as {new.kind} from {show_time(since)}."
    return KindChange(
        False, " ".join([text, *(warnings(local, now) if says_more(local, old, new) else ())])
    )


def waiting(local: LocalAuthority, now: int) -> QuerySet[Proposal]:
    since = Now(now).present - LIFETIME
    recent = Proposal.objects.filter(authority_id=local.pk, proposed_at__gt=since)
    return recent.filter(state=State.WAITING).order_by("pk")


def redate(local: LocalAuthority, now: int) -> None:
    """Those made by a clock that was ahead, which would wait until it is that late."""
    misdated = waiting(local, now).filter(proposed_at__gt=now + clock.skew())
    if misdated.exists():
        misdated.update(proposed_at=now)


@atomic()
def approve(local: LocalAuthority, proposal: Proposal, user: User, now: int) -> None:
    vehicle, action = registry.lock_vehicle(proposal.vehicle_pk), Action(proposal.action)
    # A fleet must not overrule an RA by itself, or widen what its vehicles may say.
    fleet = None if action in (Action.REINSTATE, Action.KIND) else vehicle.fleet_id
    if not covers(user, local.pk, OperatorRole.LTCA_OPERATOR, fleet):
        detail = f"approving this takes an operator of the whole of {local.name}"
        raise Refusal(Code.NOT_PERMITTED, detail)
    require_another_person(proposal.proposed_by, user)
    _decide(local, proposal, State.APPROVED, user.username, now)
    reason = f"{proposal.reason} (proposed by {proposal.proposed_by})"
    if action == Action.KIND:
        new = Assignment.stored(proposal.kind, proposal.region)
        set_kind(local, vehicle, new, reason, user.username, now)
    else:
        _carry_out(local, vehicle, action, reason, user.username, now, proposal.stolen)


@atomic()
def reject(local: LocalAuthority, proposal: Proposal, reason: str, actor: str, now: int) -> None:
    """Also by whoever proposed it."""
    reason, vehicle = registry.check_reason(reason), registry.lock_vehicle(proposal.vehicle_pk)
    _decide(local, proposal, State.REJECTED, actor, now)
    detail = f"{proposal.action}: {reason}"
    audit.record(local.name, actor, "change-rejected", vehicle.identifier, detail, now)


def _decide(local: LocalAuthority, proposal: Proposal, state: State, actor: str, now: int) -> None:
    if not waiting(local, now).filter(pk=proposal.pk).update(state=state, decided_by=actor):
        raise Refusal(Code.CONFLICT, "the proposal has been decided meanwhile, or has lapsed")


def _carry_out(
    local: LocalAuthority,
    vehicle: Vehicle,
    action: Action,
    reason: str,
    actor: str,
    now: int,
    stolen: bool,
) -> None:
    if action == Action.REINSTATE:
        registry.reinstate(local, vehicle, reason, actor, now)
    elif action == Action.REVOKE:
        code = Reason.KEY_COMPROMISE if stolen else Reason.PRIVILEGE_WITHDRAWN
        evict(local, vehicle, reason, actor, now, code)
    else:
        change = lifecycle.retire if action == Action.RETIRE else lifecycle.replace_unit
        change(local, vehicle, reason, actor, now, stolen)
