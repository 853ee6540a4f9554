"""Changing a stored order that time or a new policy has overtaken.

Only one that was refused or never sent may change: any other may have spent its ticket.
"""

from contextlib import suppress

from msgspec.structs import replace

from obu.store import binding
from obu.store.records import Order
from obu.supply.planning import Planner, order_for
from obu.supply.routes import Route, find_route
from vpki.directory import Directory
from vpki.errors import Refusal
from vpki.limits import MAX_KEYS
from vpki.period import Period
from vpki.policy import Refill
from vpki.profile import ORDINARY


def unexpired(order: Order, now: int) -> Order:
    """Without the slots or foreign tickets that have ended, unless all have."""
    if order.exchanged:
        parts = tuple(part for part in order.exchanged if part.period.end > now)
        return _with_parts(order, parts)
    slots = order.slots
    ended = sum(slot.end <= now for slot in slots[:-1])
    rest = Period(slots[ended].start, order.pseudonyms.end)
    if order.bound:
        return binding.with_slots(order, rest, order.lifetime)
    return replace(order, pseudonyms=rest, keys=order.keys[ended:])


def refill_of(order: Order) -> Refill:
    return Refill(order.period, order.pseudonyms, order.lifetime)


def revised(order: Order, directory: Directory, now: int) -> Order:
    """What the target would accept now. If an unbound order's slots change, it has no keys."""
    if order.period.end <= now:
        return order
    order = unexpired(order, now)
    with suppress(Refusal):
        if order.exchanged:
            return _revised_exchange(order, directory, now)
        return _revised_slots(order, now)
    return order


def _revised_slots(order: Order, now: int) -> Order:
    policy = order.policy  # the PCA applies the ticket's, whatever the directory says by now
    with suppress(Refusal):
        policy.check_refill(refill_of(order), now, 0)
        return order
    lifetime, start = policy.pseudonym_lifetime, max(order.period.start, now)
    rest = Period(start, min(order.period.end, start + MAX_KEYS * lifetime))
    if policy.kind == "P3":
        rest = policy.next_refill(rest, now).pseudonyms
    if order.bound:
        order = binding.with_slots(order, rest, lifetime)
    else:
        order = replace(order, pseudonyms=rest, lifetime=lifetime, keys=())
    policy.check_refill(refill_of(order), now, 0)
    return order


def _revised_exchange(order: Order, directory: Directory, now: int) -> Order:
    home, visited = directory.get(order.issuer), directory.get(order.target)
    pca, kind = directory.get(order.exchanged[0].target), order.exchanged[0].kind
    if kind in (ORDINARY, visited.takes(home, order.kind)):
        with suppress(Refusal):
            for part in order.exchanged:
                visited.policy_at(part.period.start).check_ticket(part.period, now, 0)
            return order
    else:
        pca, kind = find_route(directory, home.id, visited.id, None).pca, ORDINARY
    planner = Planner(Route(home, visited, pca), order.ltc, now)
    refills = planner.fill(visited, order.period, Period(now, order.period.end))
    parts = tuple(order_for(refill, visited, pca, kind=kind) for refill in refills)
    return _with_parts(order, parts)


def _with_parts(order: Order, parts: tuple[Order, ...]) -> Order:
    if not parts:
        return order
    if order.bound or any(part.bound for part in order.exchanged):
        return binding.with_parts(order, parts)
    return replace(order, exchanged=parts)
