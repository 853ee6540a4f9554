"""The grid of τ on which a station gets its tickets, one slot for each request."""

from collections.abc import Iterable, Sequence

from vpki.period import Period
from vpki.policy import ScheduledPolicy, policy_at


def first_free_slot(
    schedule: Sequence[ScheduledPolicy], time: int, taken: Iterable[tuple[int, int]]
) -> Period:
    """The slot around `time`, or the first after it that no `(start, end)` of `taken` touches.

    `taken` is in order of time.
    """
    changed = max((change.since for change in schedule if change.since <= time), default=0)
    free_from = max(changed, time - time % policy_at(schedule, time).pseudonym_lifetime)
    for start, end in taken:
        if start > free_from:  # a gap, which may hold a slot
            slot = _slot_from(schedule, free_from)
            if slot.end <= start:
                return slot
        free_from = max(free_from, end)
    return _slot_from(schedule, free_from)


def _slot_from(schedule: Sequence[ScheduledPolicy], time: int) -> Period:
    """The first that starts at `time` or later, and that no change of policy cuts."""
    lifetime = policy_at(schedule, time).pseudonym_lifetime
    start = -(-time // lifetime) * lifetime
    for change in schedule:
        if time < change.since < start + lifetime:
            return _slot_from(schedule, change.since)
    return Period(start, start + lifetime)
