"""After an eviction, a change of unit or an expired LTC: what is so, until when, and what to do."""

from collections.abc import Sequence

from obu.clocks.gaps import first_gap
from obu.store.records import Obstacle
from vpki.errors import Code, Refusal, SecmaceError
from vpki.period import show_time

ENROL_AGAIN = "get a new enrolment token, and enrol again with `secmace-obu enrol`"


def is_revoked_ticket(error: SecmaceError) -> bool:
    """The home LTCA names its period then, and not when it is the LTC that is revoked."""
    return isinstance(error, Refusal) and error.code == Code.REVOKED and "start" in error.extra


def describe_expiry(end: int) -> str:
    return f"the LTC expired at {show_time(end)}, and cannot be renewed now; {ENROL_AGAIN}"


def describe_revoked(end: int) -> str:
    return (
        f"this vehicle's pseudonyms are revoked until {show_time(end)}, and no others are issued "
        f"for that time; {_go_on_from(end)} (after an eviction, that takes a reinstatement and a "
        "new enrolment, if it has not had them); `secmace-obu crl` finds out whether later ones "
        "are revoked too"
    )


def describe_obstacles(obstacles: Sequence[Obstacle], start: int) -> str:
    """Of those that follow one another from `start` on."""
    end = first_gap(start, (obstacle.period for obstacle in obstacles))
    if any(obstacle.revoked and start in obstacle.period for obstacle in obstacles):
        return describe_revoked(end)
    whole = any(obstacle.whole and obstacle.period.end == end for obstacle in obstacles)
    return (
        f"the LTCA has already issued this vehicle's tickets {'' if whole else 'at least '}until "
        f"{show_time(end)}, to an earlier unit or enrolment, and issues each period once; "
        f"{_go_on_from(end)}"
    )


def _go_on_from(time: int) -> str:
    return f"fetch with --from {show_time(time)}, or let `run` go on from there"
