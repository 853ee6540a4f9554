"""The time that a unit states in its requests. Its own clock's error would be a mark in each."""

import random
from enum import StrEnum

from obu.clocks.pauses import Clock
from obu.store import Store
from obu.store.records import ClockOffset

_RANDOM = random.SystemRandom()


class Source(StrEnum):
    """Whose time a request states: that of an LTCA of which the recipient knows anyway.

    Never a PCA's or an RA's, which could hand each unit a time of its own and read it back.
    """

    HOME = "home"  # for the home LTCA, and for the foreign one that is shown its ticket
    ISSUER = "issuer"  # the LTCA that last gave tickets, so that a visitor is like a native


class Offsets:
    """How far the LTCAs' clocks are from this unit's."""

    def __init__(self, store: Store, clock: Clock) -> None:
        self._store, self._clock = store, clock
        self._unsaved: dict[str, ClockOffset] = {}

    def of(self, source: Source) -> float:
        known = self._unsaved.get(source) or self._store.get(ClockOffset, source)
        return known.seconds if known else 0

    def now(self, source: Source) -> int:
        # An LTCA rounds its time down, by a part of a second that nobody knows.
        return int(self._clock() + self.of(source) + _RANDOM.randrange(1000) / 1000)

    def learn(self, time: int, source: Source) -> None:
        """From an LTCA's answer that has just come. Nothing of the last offset is left in it."""
        for name in {source, Source.ISSUER}:
            self._unsaved[name] = ClockOffset(str(name), time - self._clock())

    def to_save(self) -> list[ClockOffset]:
        """To go with the caller's commit, since one of their own would slow each ticket."""
        unsaved, self._unsaved = self._unsaved, {}
        return list(unsaved.values())
