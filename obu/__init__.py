"""The vehicle's side of SECMACE. `docs/integrate/obu.md` is its manual."""

from typing import TYPE_CHECKING

from obu.network.discovery import DirectoryCache
from obu.reception import VerifiedMessage
from obu.revocation import CrlState
from obu.supply import Postponed, Uncovered
from obu.unit import Obu
from vpki.errors import BadAnswer, Code, Refusal, SecmaceError, Unreachable
from vpki.formats.base import Pseudonym
from vpki.its.regions import Location
from vpki.ocsp import Status
from vpki.old_paths import moved_attributes
from vpki.period import Period
from vpki.policy import Refill

__all__ = [
    "BadAnswer",
    "Code",
    "CrlState",
    "DirectoryCache",
    "Location",
    "Obu",
    "Period",
    "Postponed",
    "Pseudonym",
    "Refill",
    "Refusal",
    "SecmaceError",
    "Status",
    "Uncovered",
    "Unreachable",
    "VerifiedMessage",
]

if not TYPE_CHECKING:
    __getattr__ = moved_attributes(__name__)
