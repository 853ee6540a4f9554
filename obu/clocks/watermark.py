"""A time that has surely come. Keys are erased by it, so a clock that runs ahead erases none."""

from obu.clocks.pauses import Clocks
from obu.store import Store
from obu.store.records import KnownDirectory, TimeMark
from vpki.period import CLOCK_SKEW, LAST_SECOND, show_time


class Watermark:
    """It moves with the monotonic clock, and to the time in an authority's answer."""

    def __init__(self, store: Store, clocks: Clocks) -> None:
        self._clocks = clocks
        stored, directory = store.get(TimeMark), store.get(KnownDirectory)
        reached = max(stored.time if stored else 0, directory.issued if directory else 0)
        self._lead = reached - clocks.monotonic()

    def now(self) -> float:
        """Never after the wall clock."""
        return min(self._reached(), self._clocks.wall())

    def record(self) -> TimeMark:
        return TimeMark("", int(self._reached()))

    def witness(self, time: int, rounded_by: int = 1) -> None:
        """An authority has stated `time`, rounded down, and the wall clock does not deny it."""
        wall, reached = self._clocks.wall(), self._reached()
        stated = max(time, min(wall, time + rounded_by))
        # It goes back only when the authority was once as wrong as this unit.
        if stated > reached or reached > wall + CLOCK_SKEW:
            self._lead = stated - self._clocks.monotonic()

    def doubt(self) -> str | None:
        """Why the wall clock looks wrong, if it has gone back."""
        wall, reached = self._clocks.wall(), self._reached()
        if wall >= reached - 2 * CLOCK_SKEW:
            return None
        return (
            f"this unit's clock shows {show_clock(wall)}, though it was already "
            f"{show_clock(reached)}; set the clock"
        )

    def _reached(self) -> float:
        return self._clocks.monotonic() + self._lead


def show_clock(time: float) -> str:
    return show_time(int(min(max(time, 0), LAST_SECOND)))


def disagreement(own: float, other: str, time: float) -> str:
    return (
        f"this unit's clock shows {show_clock(own)}, and that of {other} {show_clock(time)}; "
        "set the one that is wrong"
    )


Mark = Watermark  # its released name
