"""The vehicle's side of SECMACE. `docs/obu.md` is its manual."""

from obu.discovery import DirectoryCache
from obu.reception import VerifiedMessage
from obu.revocation import CrlState
from obu.supply import Postponed, Uncovered
from obu.unit import Obu
from vpki.errors import BadAnswer, Code, Refusal, SecmaceError, Unreachable
from vpki.formats.base import Pseudonym
from vpki.its.regions import Location
from vpki.ocsp import Status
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
