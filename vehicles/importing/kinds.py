"""The kinds and regions that an import gives. Each changes as it would for one station."""

from collections import Counter
from collections.abc import Container, Iterator, Mapping
from dataclasses import dataclass

from authority import clock
from ltca.kinds import Assignment, assignment, says_more, widens
from sheets import SheetError
from vehicles import proposals, registry
from vehicles.importing.fleet_file import Fleet
from vehicles.models import Proposal
from vehicles.scope import Scope
from vpki.errors import Code, Refusal


@dataclass(frozen=True, slots=True)
class KindChange:
    identifier: str
    old: Assignment | None  # None for a new vehicle
    new: Assignment
    waits: bool  # for a second operator
    revokes: bool
    displaces: bool  # another kind that has been proposed


def plan(scope: Scope, fleet: Fleet, held: Mapping[str, tuple[str, str]]) -> list[KindChange]:
    """`held` has the kind and region of those that are registered."""
    changes, two = [], bool(fleet.kinds) and proposals.widening_takes_two(scope)
    proposed = _proposed(scope) if fleet.kinds else {}
    for identifier, typed in fleet.kinds.items():
        old = Assignment.stored(*held[identifier]) if identifier in held else None
        before = old or Assignment()
        try:
            new = assignment(scope.local, *typed, before)
        except Refusal as refusal:
            raise SheetError(f"{fleet.name}, {identifier}: {refusal}") from refusal
        if new != before:
            waits = two and widens(before, new)
            revokes = not waits and says_more(scope.local, before, new)
            displaces = proposed.get(identifier, new) != new
            changes.append(KindChange(identifier, old, new, waits, revokes, displaces))
    return changes


def _proposed(scope: Scope) -> dict[str, Assignment]:
    waiting = list(proposals.waiting(scope.local, clock.now()).filter(action=Proposal.Action.KIND))
    vehicles = scope.vehicles().only("identifier").in_bulk([each.vehicle_pk for each in waiting])
    return {
        vehicles[each.vehicle_pk].identifier: Assignment.stored(each.kind, each.region)
        for each in waiting
        if each.vehicle_pk in vehicles
    }


def notes(changes: list[KindChange], update: bool) -> Iterator[str]:
    made = [each for each in changes if update or each.old is None]
    if counts := Counter(each.new.kind for each in made if not each.waits):
        yield f"Kinds: {', '.join(f'{n:,} {kind}' for kind, n in counts.items())}."
    if waiting := sum(each.waits for each in made):
        yield f"Kinds that wait for a second operator, under Approvals: {waiting:,}."
    if narrowed := sum(each.revokes for each in made):
        yield f"Stations that are narrowed, and whose pseudonyms that revokes: {narrowed:,}."
    if displaced := sum(each.displaces for each in made):
        yield f"Proposals of another kind or region that lapse: {displaced:,}."


def apply(
    scope: Scope,
    changes: list[KindChange],
    added: Container[str],
    update: bool,
    why: str,
    actor: str,
    now: int,
) -> None:
    made = [x for x in changes if (update if x.old else x.identifier in added)]
    vehicles = [scope.find(each.identifier) for each in made]
    registry.lock_vehicles(vehicles)
    for each, vehicle in zip(made, vehicles, strict=True):
        if Assignment.of(registry.lock_vehicle(vehicle.pk)) != (each.old or Assignment()):
            raise Refusal(
                Code.CONFLICT, f"{vehicle} was changed meanwhile, so nothing was imported"
            )
        proposals.change_kind(scope, vehicle, each.new, why, actor, now)
