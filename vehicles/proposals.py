"""Changes that may take two operators. Every caller revokes, replaces and retires through here."""

from django.contrib.auth.models import User
from django.db.models import QuerySet

from authority import audit, clock
from authority.clock import Now
from authority.models import Domain, OperatorRole, Reason
from authority.node import LocalAuthority
from authority.operators.accounts import covers
from authority.operators.second_operator import require_another_person
from authority.storage.transactions import atomic
from ltca import lifecycle
from ltca.eviction import evict
from vehicles import registry
from vehicles.models import Proposal, Vehicle
from vpki.errors import Code, Refusal
from vpki.period import DAY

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
    now = Now(now).present
    same = Proposal.objects.filter(vehicle_pk=vehicle.pk, action=action, state=State.WAITING)
    earlier = same.filter(proposed_at__gt=now - LIFETIME).first()
    if earlier and earlier.stolen >= stolen:
        if (earlier.reason, earlier.proposed_by) != (reason, actor):
            detail = f"{action}, as {earlier.proposed_by} has: {reason}"
            audit.record(local.name, actor, "change-proposed", vehicle.identifier, detail, now)
        return earlier
    same.update(state=State.LAPSED)
    proposal = Proposal.objects.create(
        authority_id=local.pk,
        vehicle_pk=vehicle.pk,
        action=action,
        reason=reason,
        stolen=stolen,
        proposed_by=actor,
        proposed_at=now,
    )
    audit.record(
        local.name, actor, "change-proposed", vehicle.identifier, f"{action}: {reason}", now
    )
    return proposal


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
    # A fleet must not overrule an RA by itself.
    fleet = None if action == Action.REINSTATE else vehicle.fleet_id
    if not covers(user, local.pk, OperatorRole.LTCA_OPERATOR, fleet):
        detail = f"approving this takes an operator of the whole of {local.name}"
        raise Refusal(Code.NOT_PERMITTED, detail)
    require_another_person(proposal.proposed_by, user)
    _decide(local, proposal, State.APPROVED, user.username, now)
    reason = f"{proposal.reason} (proposed by {proposal.proposed_by})"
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
