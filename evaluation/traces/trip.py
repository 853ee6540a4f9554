"""Trips in trace time: seconds from a zero that lies on the P3 grid."""

import math
from dataclasses import dataclass
from decimal import Decimal

from evaluation.traces.times import BadValue, Seconds
from vpki.period import DAY, Period

LONGEST_TRIP = 31 * DAY
LAST_DEPARTURE = 10**10  # leaves room for Unix time, and catches Unix time in milliseconds
_SLACK = Decimal("1.5")  # how far three times, each rounded to a second, can disagree


@dataclass(frozen=True, slots=True)
class Trip:
    vehicle: str
    period: Period


@dataclass(frozen=True, slots=True)
class Trace:
    """`trips` are in order of departure. `left_out` counts those that never arrived."""

    trips: list[Trip]
    left_out: int


# The departure as written, and the trip, or None if it never arrived.
Entry = tuple[Seconds, Trip | None]


def make_entry(
    vehicle: str, depart: Seconds | None, arrival: Seconds | None, duration: Seconds | None
) -> Entry:
    """Checks one row. A trip covers every second that it touches, and at least one."""
    if not vehicle:
        raise BadValue("the vehicle is missing")
    if depart is None:
        raise BadValue("the departure is missing")
    if arrival is not None and arrival < 0:
        return depart, None
    if not 0 <= depart <= LAST_DEPARTURE:
        raise BadValue(f"the departure must be 0 to {LAST_DEPARTURE:,} seconds, not {depart}")
    if duration is not None and duration < 0:
        raise BadValue(f"the duration, {duration}, is negative")
    if arrival is None:
        if duration is None:
            raise BadValue("the duration or arrival is missing")
        arrival = depart + duration
    elif arrival < depart:
        raise BadValue(f"the arrival, {arrival}, is before the departure, {depart}")
    elif duration is not None and not -_SLACK <= arrival - depart - duration <= _SLACK:
        raise BadValue(f"the duration is {duration} s, but {depart} to {arrival} is not")
    if arrival - depart > LONGEST_TRIP:
        raise BadValue(f"the trip lasts more than {LONGEST_TRIP // DAY} days; times are seconds")
    start = math.floor(depart)
    return depart, Trip(vehicle, Period(start, max(math.ceil(arrival), start + 1)))
