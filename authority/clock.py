"""The only place where a server reads the time. No setting or request moves it.

The clock says what is valid now, but it never decides alone what cannot be taken back. So its
reading comes with the bounds within which the true time lies. `node.timekeeping` keeps them.
"""

import time
from functools import cached_property

from django.conf import settings

from authority.models import ClockState
from authority.storage import compiled_sql
from vpki.period import CLOCK_SKEW

_PEERS_HEARD_FOR = 60


class Now(int):
    """The clock's reading. The bounds cost one query, and only when they are first used."""

    def __new__(cls, reading: int) -> "Now":
        return reading if isinstance(reading, Now) else super().__new__(cls, reading)

    @cached_property
    def known(self) -> ClockState:
        stored = compiled_sql.find(ClockState, id=1)
        return stored or ClockState(pk=1, confirmed=int(self), watermark=int(self), seen=int(self))

    @property
    def earliest(self) -> int:
        """Only what ended before this may be deleted, archived or left out of a list."""
        return min(int(self), self.known.watermark)

    @property
    def present(self) -> int:
        """For dating things: the reading, unless it is a time that has certainly passed."""
        return self.known.watermark if self.is_behind else int(self)

    @property
    def latest(self) -> int:
        """A freeze must last until this."""
        return max(self.present, self + (self.known.peers_ahead if self._has_heard else 0))

    @property
    def counted(self) -> int:
        """Seconds for which the node has run, from an arbitrary start. No clock moves it."""
        return self.known.watermark - self.known.skipped

    @property
    def is_behind(self) -> bool:
        return self < self.known.watermark - skew()

    @property
    def is_set_back(self) -> bool:
        """Behind even the time that no peer can take back. Never before peers have agreed."""
        settled = self.known.settled
        return settled is not None and self + tolerance() < self.counted + settled

    @property
    def dispute(self) -> str:
        """How the peers' clocks differ from this one, if they do."""
        return self.known.peers_dispute if self._has_heard else ""

    @property
    def peers_agree(self) -> bool:
        return self._has_heard and not (self.known.peers_dispute or self.is_behind)

    @property
    def _has_heard(self) -> bool:
        # By the reading, so that a jump makes the peers' word on it void.
        return -tolerance() <= self - self.known.peers_heard_at <= _PEERS_HEARD_FOR


def now() -> Now:
    return Now(int(time.time()))


def skew() -> int:
    return int(settings.SECMACE_CLOCK_SKEW)


def tolerance() -> int:
    """Two sources of time agree if they differ by no more. The count is stored only every 10 s."""
    return max(skew(), CLOCK_SKEW)
