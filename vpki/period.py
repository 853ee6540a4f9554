"""Half-open periods of whole UTC seconds."""

from dataclasses import dataclass
from datetime import UTC, datetime
from functools import lru_cache

from vpki.errors import Code, Refusal

DAY = 86_400
UNITS = (("day", DAY), ("hour", 3600), ("minute", 60), ("second", 1))
CLOCK_SKEW = 30  # by how many seconds two honest clocks may differ, unless a node sets another
LAST_SECOND = 253_402_300_799  # 9999-12-31, the last that X.509 and `datetime` can write


def to_datetime(time: int) -> datetime:
    return datetime.fromtimestamp(time, UTC)


def show_time(time: int) -> str:
    return f"{to_datetime(time):%Y-%m-%dT%H:%M:%SZ}"


@dataclass(frozen=True, slots=True, order=True)
class Period:
    """`[start, end)`, never empty."""

    start: int
    end: int

    def __post_init__(self) -> None:
        if not 0 <= self.start < self.end <= LAST_SECOND:
            raise Refusal(
                Code.MALFORMED,
                f"a period must start before it ends, between 1970 and 9999, "
                f"not [{self.start}, {self.end})",
            )

    @property
    def length(self) -> int:
        return self.end - self.start

    def __contains__(self, time: float) -> bool:
        return self.start <= time < self.end

    def covers(self, other: "Period") -> bool:
        return self.start <= other.start and other.end <= self.end

    def overlaps(self, other: "Period") -> bool:
        return self.start < other.end and other.start < self.end

    def split(self, step: int) -> list["Period"]:
        """Consecutive slots of `step` seconds. The last is shorter if `step` leaves a rest."""
        return list(_slots(self.start, self.end, step))

    def __str__(self) -> str:
        return f"[{show_time(self.start)}, {show_time(self.end)})"


@lru_cache(maxsize=32)  # on a grid, every vehicle asks for the same slots
def _slots(start: int, end: int, step: int) -> tuple[Period, ...]:
    return tuple(Period(t, min(t + step, end)) for t in range(start, end, step))


def show_duration(seconds: int) -> str:
    """Rounded down, in the largest unit that fits twice."""
    unit, size = next((unit for unit in UNITS if seconds >= 2 * unit[1]), UNITS[-1])
    return f"{seconds // size:,} {unit}{'' if seconds // size == 1 else 's'}"
