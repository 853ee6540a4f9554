"""What a CRL says, in whichever format it is written."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

# A delta CRL completes any full one that is at most this many seconds older.
DELTA_WINDOW = 3600


class CrlEntry(NamedTuple):
    identifier: bytes
    # A format carries some of these three; reading leaves the others at 0.
    revoked_at: int = 0
    expires: int = 0
    reason: int = 0  # RFC 5280, section 5.3.1


@dataclass(frozen=True, slots=True)
class Crl:
    number: int
    this_update: int
    next_update: int
    entries: Sequence[CrlEntry]
    delta: bool = False
    # A delta lists what was revoked after the CRL with this number. Not every format carries it.
    base: int | None = None
