"""The guided tour puzzle (Abliz and Znati). `docs/operate/floods.md` has the wire format."""

import hashlib
import hmac
import re
import secrets
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated

from msgspec import Meta, Struct

from vpki.errors import Code, Refusal
from vpki.hashes import encode_fields

HEADER = "Secmace-Tour"
GUIDE_PATH = "/v1/guides/"
TOUR_LIFETIME = 30
LONGEST_TOUR = 32
MOST_GUIDES = 64

Hash = Annotated[str, Meta(pattern=r"^[0-9a-f]{64}$", max_length=64)]
# The path is fixed, so that a server cannot use vehicles to call whatever it likes.
Guide = Annotated[str, Meta(pattern=r"(?a)^(https://[\w.:\[\]-]{1,300})?/v1/guides/\d\d?\Z")]

_SOLUTION = re.compile(r"(1\.([0-9]{1,12})\.[0-9a-f]{32})\.([0-9a-f]{64})")


class Challenge(Struct, frozen=True):
    """The `puzzle` member of a `puzzle-required` problem."""

    tour: Annotated[str, Meta(pattern=r"(?a)^[\w.-]{1,200}\Z")]  # opaque to the client
    hash: Hash
    length: Annotated[int, Meta(ge=1, le=LONGEST_TOUR)]
    guides: Annotated[tuple[Guide, ...], Meta(min_length=2, max_length=MOST_GUIDES)]


class Stamp(Struct, frozen=True):
    """A guide's answer."""

    hash: Hash


def take_tour(challenge: Challenge, visit: Callable[[str, str], str]) -> str:
    """The value of `HEADER`. `visit(guide, hash)` returns the hash that the guide answers with."""
    current = challenge.hash
    for _ in range(challenge.length):
        current = visit(challenge.guides[_pick(current, len(challenge.guides))], current)
    return f"{challenge.tour}.{current}"


def stamp(secret: bytes, guide: str, previous: str) -> str:
    """All that a guide does. It is told nothing of the request, the client or the server."""
    return _keyed(secret, "tour-stop", guide, previous)


@dataclass(frozen=True, slots=True)
class Puzzle:
    """One authority's side of it. It remembers nothing, so any replica can check any tour."""

    secret: bytes
    authority_id: str
    length: int
    guides: tuple[str, ...]

    def challenge(self, path: str, body: bytes, now: int) -> Challenge:
        tour = f"1.{now + TOUR_LIFETIME}.{secrets.token_hex(16)}"
        return Challenge(tour, self.first_hash(tour, path, body), self.length, self.guides)

    def first_hash(self, tour: str, path: str, body: bytes) -> str:
        content = hashlib.sha256(body).digest()
        return _keyed(self.secret, "tour-start", self.authority_id, tour, path, content)

    def stamp(self, guide: str, previous: str) -> str:
        # A guide on an authority's own port serves that authority alone. So a vehicle on its way
        # to a PCA is never sent past an LTCA, which would learn where it was going.
        name = self.authority_id + guide if guide.startswith("/") else guide
        return stamp(self.secret, name, previous)

    def verify(self, solution: str, path: str, body: bytes, now: int) -> str:
        """Returns the name of the tour, for the caller to accept only once."""
        parts = _SOLUTION.fullmatch(solution)
        if parts is None:
            raise Refusal(Code.PUZZLE_REQUIRED, f"take the tour, and send its end in {HEADER}")
        tour = parts[1]
        if int(parts[2]) <= now:
            raise Refusal(Code.PUZZLE_REQUIRED, "the tour has expired")
        start = Challenge(tour, self.first_hash(tour, path, body), self.length, self.guides)
        if not hmac.compare_digest(take_tour(start, self.stamp), solution):
            raise Refusal(Code.PUZZLE_REQUIRED, "the tour is wrong, or is for another request")
        return tour


def _pick(current: str, guides: int) -> int:
    return int(current[:8], 16) % guides


def _keyed(secret: bytes, label: str, *fields: bytes | str) -> str:
    return hmac.digest(secret, encode_fields(label, *fields), "sha256").hex()
