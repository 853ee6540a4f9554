"""IEEE 1609.2 counts TAI from 2004; the rest of the project counts Unix time."""

import math
from bisect import bisect_right
from functools import lru_cache
from typing import NamedTuple

from vpki.errors import Code, Refusal
from vpki.its import oer
from vpki.period import LAST_SECOND, Period, show_time

_EPOCH = 1_072_915_200
# The midnight after each leap second since 2004. A new one must be added here.
_LEAPS = (1_136_073_600, 1_230_768_000, 1_341_100_800, 1_435_708_800, 1_483_228_800)
_LEAPS_IN_TAI = tuple(leap - _EPOCH + count for count, leap in enumerate(_LEAPS, 1))

_MILLION = 1_000_000
_MAX_COUNT = 0xFFFF
# The alternatives of Duration, by index: the two below a second, then those that we write.
_WHOLE_UNITS = {2: 1, 3: 60, 4: 3600, 5: 216_000, 6: 31_556_952}
HOURS = 4
_MICROSECONDS = (1, 1000, *(seconds * _MILLION for seconds in _WHOLE_UNITS.values()))


def to_time32(time: int) -> int:
    value = time - _EPOCH + bisect_right(_LEAPS, time)
    if not 0 <= value <= 0xFFFF_FFFF:
        raise Refusal(Code.POLICY, "IEEE 1609.2 can write times from 2004 to 2140 only")
    return value


@lru_cache(maxsize=256)  # messages that arrive together are dated within seconds
def from_time32(value: int) -> int:
    return value + _EPOCH - bisect_right(_LEAPS_IN_TAI, value)


def to_time64(time: float) -> int:
    # Rounding must not carry into the next second, which may be the next pseudonym's.
    seconds = math.floor(time)
    return to_time32(seconds) * _MILLION + min(round((time - seconds) * _MILLION), _MILLION - 1)


def from_time64(value: int) -> float:
    """Times after the year 9999, which nothing else here can show, become its last second."""
    seconds, rest = divmod(value, _MILLION)
    time = from_time32(seconds) + rest / _MILLION
    return time if time <= LAST_SECOND else LAST_SECOND


def show_moment(time: float) -> str:
    fraction = f"{time % 1:.6f}"[1:] if time % 1 else ""
    return f"{show_time(int(time))[:-1]}{fraction}Z"


class Validity(NamedTuple):
    """A ValidityPeriod. `start` and `end` are Unix times, and `end` is outside it."""

    time32: int
    unit: int
    units: int

    @classmethod
    def exactly(cls, period: Period, *, in_hours: bool = False) -> "Validity":
        """In the smallest unit that can hold it, or if it can be, `in_hours`."""
        start = to_time32(period.start)
        length = to_time32(period.end) - start
        for unit, seconds in [(HOURS, 3600)] * in_hours + list(_WHOLE_UNITS.items()):
            if length % seconds == 0 and length <= _MAX_COUNT * seconds:
                return cls(start, unit, length // seconds)
        raise Refusal(
            Code.POLICY,
            f"IEEE 1609.2 cannot write a lifetime of {length} s: it must be at most 65,535 "
            f"whole seconds, minutes, hours, sixty-hour units or years",
        )

    @classmethod
    def within(cls, period: Period) -> "Validity":
        """The longest validity that starts with `period` and does not outlast it."""
        start = to_time32(period.start)
        length = to_time32(period.end) - start
        options = (cls(start, u, min(length // s, _MAX_COUNT)) for u, s in _WHOLE_UNITS.items())
        return max(options, key=lambda option: (option.end, option.unit == HOURS))

    @classmethod
    def read(cls, reader: oer.Reader) -> "Validity":
        return cls(reader.fixed(4), reader.choice(len(_MICROSECONDS), "duration"), reader.fixed(2))

    def encode(self) -> bytes:
        return (self.time32 << 24 | (0x80 | self.unit) << 16 | self.units).to_bytes(7)

    @property
    def start(self) -> int:
        return from_time32(self.time32)

    @property
    def end(self) -> float:
        return from_time64(self.time32 * _MILLION + self.units * _MICROSECONDS[self.unit])

    @property
    def period(self) -> Period:
        """The whole seconds of it."""
        return Period(self.start, int(self.end))

    def __str__(self) -> str:
        return f"[{show_moment(self.start)}, {show_moment(self.end)})"
