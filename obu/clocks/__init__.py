"""The wall clock says what is valid now. It never says, alone, what to erase or when to wake."""

from obu.clocks.mark import Mark
from obu.clocks.pauses import Backoff, Clock, Clocks, Pause

__all__ = ["Backoff", "Clock", "Clocks", "Mark", "Pause"]
