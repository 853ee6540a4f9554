"""The time that a set of periods leaves open."""

from collections.abc import Iterable, Iterator

from vpki.period import LAST_SECOND, Period


def gaps(period: Period, covered: Iterable[Period]) -> Iterator[Period]:
    """The parts of `period` that lie in none of `covered`."""
    start = period.start
    for other in sorted(other for other in covered if other.overlaps(period)):
        if start < other.start:
            yield Period(start, other.start)
        start = max(start, other.end)
    if start < period.end:
        yield Period(start, period.end)


def first_gap(start: int, covered: Iterable[Period]) -> int:
    gap = next(gaps(Period(start, LAST_SECOND), covered), None)
    return gap.start if gap else LAST_SECOND
