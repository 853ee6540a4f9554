"""Axes with round ticks. `Scale` has the methods that leather asks of a scale."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from vpki.period import DAY

_CLOCK_STEPS = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200)


@dataclass(frozen=True, slots=True)
class Scale:
    title: str
    low: float
    high: float
    labels: Mapping[float, str]
    logarithmic: bool = False

    def contains(self, value: float) -> bool:
        return self.low <= value <= self.high

    def project(self, value: float, first: float, last: float) -> float:
        low, high = self.low, self.high
        if self.logarithmic:
            low, high, value = math.log(low), math.log(high), math.log(value)
        return round(first + (last - first) * (value - low) / (high - low), 1)

    def ticks(self) -> list[float]:
        return list(self.labels)

    def format_tick(self, value: float, *_: int) -> str:
        return self.labels[value]


def _round_step(least: float) -> float:
    magnitude = 10.0 ** math.floor(math.log10(least))
    return next(m * magnitude for m in (1, 2, 5, 10) if m * magnitude >= least)


def from_zero(title: str, highest: float, unit: str = "") -> Scale:
    highest = highest or 1
    step = _round_step(highest / 6)
    ticks = [i * step for i in range(math.ceil(highest / step) + 1)]
    return Scale(title, 0, max(ticks[-1], highest), {t: f"{t:,.10g}{unit}" for t in ticks})


def logarithmic(title: str, lowest: float, highest: float) -> Scale:
    decades = range(math.floor(math.log10(lowest)) - 1, math.floor(math.log10(highest)) + 2)
    multiples = (1, 2, 5) if highest / lowest < 1000 else (1,)
    marks = [m * 10.0**decade for decade in decades for m in multiples]
    low, high = max(m for m in marks if m <= lowest), min(m for m in marks if m > highest)
    return Scale(title, low, high, {m: f"{m:,.10g}" for m in marks if low <= m <= high}, True)


def clock_step(least: float) -> int:
    """The shortest round length of time, in seconds, that is at least `least`."""
    return next((s for s in _CLOCK_STEPS if s >= least), 0) or DAY * math.ceil(least / DAY)


def clock(title: str, start: float, end: float, most_ticks: int = 12) -> Scale:
    step = clock_step((end - start) / most_ticks)
    labels: dict[float, str] = {}
    for time in range(math.ceil(start / step) * step, math.floor(end) + 1, step):
        hours_minutes = f"{time // 3600}:{time // 60 % 60:02}"
        labels[time] = hours_minutes if step >= 60 else f"{hours_minutes}:{time % 60:02}"
    return Scale(f"{title} ({'h:mm' if step >= 60 else 'h:mm:ss'})", start, end, labels)
