"""An order's hidden target. A bound one fixes its keys, or its foreign tickets, for good."""

from msgspec.structs import replace

from obu.store.records import Order
from vpki.hashes import bound_target, hide_target
from vpki.period import Period
from vpki.protocol.binding import leaves_of


def hidden_target(order: Order) -> bytes:
    if not order.bound:
        return hide_target(order.target, order.rnd)
    items = [*map(hidden_target, order.exchanged), *(key.public for key in order.keys)]
    return bound_target(order.target, leaves_of(order.rnd, items, skipped_leaves(order)))


def skipped_leaves(order: Order) -> bytes:
    return order.skipped or leaves_of(order.rnd, (key.public for key in order.skipped_keys))


def with_slots(order: Order, period: Period, lifetime: int) -> Order:
    """A bound order uses its last keys, and has no more slots than keys."""
    keys = order.skipped_keys + order.keys
    period = Period(period.start, min(period.end, period.start + len(keys) * lifetime))
    first = len(keys) - len(period.split(lifetime))
    return replace(
        order, pseudonyms=period, lifetime=lifetime, skipped_keys=keys[:first], keys=keys[first:]
    )


def with_parts(order: Order, parts: tuple[Order, ...]) -> Order:
    """In the same way, a bound exchange gives the new parts the targets of its last ones."""
    parts = parts[: len(order.exchanged)]
    first = len(order.exchanged) - len(parts)
    passed = order.exchanged[:first] if order.bound else ()
    skipped = leaves_of(order.rnd, map(hidden_target, passed), order.skipped)
    return replace(
        order, skipped=skipped, exchanged=tuple(map(_in_place, order.exchanged[first:], parts))
    )


def _in_place(old: Order, new: Order) -> Order:
    moved = replace(old, period=new.period, policy=new.policy, kind=new.kind)
    if old.bound:
        return with_slots(moved, new.pseudonyms, new.lifetime)
    return replace(moved, pseudonyms=new.pseudonyms, lifetime=new.lifetime)
