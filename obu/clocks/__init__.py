"""The wall clock says what is valid now. It never says, alone, what to erase or when to wake."""

from typing import TYPE_CHECKING

from obu.clocks.pauses import Backoff, Clock, Clocks, Pause
from obu.clocks.watermark import Watermark
from vpki.old_paths import moved_attributes

__all__ = ["Backoff", "Clock", "Clocks", "Pause", "Watermark"]
Mark = Watermark  # its released name

if not TYPE_CHECKING:
    __getattr__ = moved_attributes(__name__)
