"""Waiting, in a way that no jump of the wall clock can prolong."""

import random
import time
from collections.abc import Callable
from dataclasses import dataclass

Clock = Callable[[], float]

# So that all works again within a minute of a fault's end.
LONGEST_BACKOFF = 30
_RANDOM = random.SystemRandom()


@dataclass(frozen=True, slots=True)
class Clocks:
    wall: Clock = time.time
    monotonic: Clock = time.monotonic


class Pause:
    """Over as soon as either clock says so: the monotonic one stands still while a unit sleeps."""

    def __init__(self, clocks: Clocks, seconds: float = 0) -> None:
        self._clocks = clocks
        self.restart(seconds)

    def restart(self, seconds: float) -> None:
        self._wall_end = self._clocks.wall() + seconds
        self._monotonic_end = self._clocks.monotonic() + seconds

    def left(self) -> float:
        wall, monotonic = self._clocks.wall(), self._clocks.monotonic()
        return max(0, min(self._wall_end - wall, self._monotonic_end - monotonic))


class Backoff(Pause):
    """A pause that doubles with each failure."""

    failures = 0

    def fail(self, at_least: float = 0, longest: float = LONGEST_BACKOFF) -> float:
        seconds = at_least + min(2.0 ** min(self.failures, 16), longest) * _RANDOM.uniform(0.5, 1)
        self.failures += 1
        self.restart(seconds)
        return seconds

    def succeed(self, seconds: float = 0) -> None:
        self.failures = 0
        self.restart(seconds)
