"""Revocation by interval: a small signed head, and the pieces that it names by hash.

A vehicle reads a PCA's head, fetches those of `head.needed(span)` that it does not hold, and
refuses a pseudonym whose `fingerprint` is in any of them.
docs/integrate/distribution.md has the bytes.
"""

import hashlib
import struct
from collections.abc import Iterable
from dataclasses import dataclass

from vpki.directory.entries import VerifiedEntry
from vpki.errors import Code, Refusal
from vpki.keys import Signer, jws, key_id
from vpki.period import CLOCK_SKEW, LAST_SECOND, Period, show_time

HEAD_PATH = "/v1/crl-pieces"
HEAD_TYPE = "secmace-crl-head+jws"
MAX_HEAD_BYTES = 16 * 1024
MAX_PIECE_BYTES = 64 * 1024 * 1024
# As long as a head is current, it covers at least so many seconds ahead.
AHEAD = 3600
# Against 5,000 entries, one honest pseudonym in 56 billion is taken for a revoked one.
FINGERPRINT_BYTES = 6

_HASH_BYTES = 16
_VERSION = 1
# Version, PCA, number, this update, next update, start, seconds an interval, intervals.
_HEAD = struct.Struct(">B16sQQQQIH")
# Hash, first interval, the interval after its last, entries.
_PIECE = struct.Struct(f">{_HASH_BYTES}sHHI")


def fingerprint(crl_identifiers: Iterable[bytes]) -> bytes:
    """What a piece lists for the pseudonym that has these `Format.crl_identifiers`.

    The least of them is the same under either form of an IEEE 1609.2 signature.
    """
    return min(crl_identifiers)[-FINGERPRINT_BYTES:].rjust(FINGERPRINT_BYTES, b"\0")


def encode_piece(fingerprints: Iterable[bytes]) -> bytes:
    """Sorted, so that the order shows nothing."""
    return b"".join(sorted(fingerprints))


def decode_piece(body: bytes) -> frozenset[bytes]:
    """For bytes that are already trusted. `Piece.read` checks them first."""
    step = FINGERPRINT_BYTES
    return frozenset(body[at : at + step] for at in range(0, len(body), step))


def name_of(body: bytes) -> str:
    return hashlib.sha256(body).digest()[:_HASH_BYTES].hex()


@dataclass(frozen=True, slots=True)
class Piece:
    """What a head says of one piece. The bytes under a name never change."""

    name: str
    period: Period  # within the head's, the time in which any of its pseudonyms is valid
    entries: int

    @property
    def path(self) -> str:
        return f"{HEAD_PATH}/{self.name}"

    @property
    def size(self) -> int:
        return self.entries * FINGERPRINT_BYTES

    def read(self, body: bytes) -> frozenset[bytes]:
        """Its fingerprints, from bytes that anyone may have served."""
        if len(body) != self.size or name_of(body) != self.name:
            raise Refusal(Code.BAD_SIGNATURE, f"piece {self.name} is not what its head names")
        return decode_piece(body)


@dataclass(frozen=True, slots=True)
class Head:
    """The pieces list every revoked pseudonym, of any key of the PCA, that is valid in `period`."""

    pca: str
    number: int
    this_update: int
    next_update: int
    period: Period
    interval: int  # every period here is a whole number of these from the start of `period`
    pieces: tuple[Piece, ...]

    def needed(self, span: Period) -> list[Piece]:
        return [piece for piece in self.pieces if piece.period.overlaps(span)]

    def is_current(self, now: float) -> bool:
        """Whether its pieces can be relied on at `now`. A cache may have kept an old head."""
        return self.this_update - CLOCK_SKEW <= now <= self.next_update and now in self.period

    def require_to_follow(self, number: int) -> None:
        """`number` is that of the newest head that the caller has had from this PCA."""
        if self.number < number:
            detail = f"the head of the CRL's pieces went back from number {number} to {self.number}"
            raise Refusal(Code.STALE, detail)


def sign_head(head: Head, signer: Signer) -> str:
    def position(time: int) -> int:
        return (time - head.period.start) // head.interval

    times = head.this_update, head.next_update, head.period.start, head.interval
    pca, intervals = bytes.fromhex(head.pca), position(head.period.end)
    payload = _HEAD.pack(_VERSION, pca, head.number, *times, intervals) + b"".join(
        _PIECE.pack(
            bytes.fromhex(p.name), position(p.period.start), position(p.period.end), p.entries
        )
        for p in head.pieces
    )
    return jws.sign_bytes(payload, HEAD_TYPE, signer, {"kid": key_id(signer.public_key)})


def read_head(token: str | bytes, pca: VerifiedEntry, now: int) -> Head:
    """A head that `pca` signed and that is current at `now`, from wherever the bytes came."""
    signed = jws.parse(token, HEAD_TYPE, MAX_HEAD_BYTES)
    certificate = pca.certificate(str(signed.header.get("kid", "")))
    head = _decode(signed.verify(certificate.public_key, "the head of the CRL's pieces"))
    if head.pca != pca.id:
        raise Refusal(Code.UNTRUSTED, f"the head of the CRL's pieces is not that of {pca.name}")
    if not head.is_current(now):
        raise Refusal(
            Code.CLOCK_SKEW if now < head.this_update else Code.STALE,
            f"the head of the CRL's pieces holds from {show_time(head.this_update)} to "
            f"{show_time(head.next_update)}, and the clock here says {show_time(now)}",
        )
    if now not in certificate.period:
        raise Refusal(Code.EXPIRED, f"the certificate of {pca.name} is not in date")
    return head


def _decode(payload: bytes) -> Head:
    malformed = Refusal(Code.MALFORMED, "the head of the CRL's pieces is malformed")
    if payload[:1] != bytes([_VERSION]):
        raise Refusal(
            Code.UNSUPPORTED, f"the head of the CRL's pieces is not of version {_VERSION}"
        )
    try:
        _, pca, number, issued, until, start, interval, intervals = _HEAD.unpack_from(payload)
        named = list(_PIECE.iter_unpack(payload[_HEAD.size :]))
    except struct.error:
        raise malformed from None

    def between(first: int, after: int) -> Period:
        return Period(start + first * interval, start + after * interval)

    period = between(0, intervals)
    pieces = tuple(Piece(name.hex(), between(a, b), entries) for name, a, b, entries in named)
    if not issued < until <= LAST_SECOND or not all(period.covers(p.period) for p in pieces):
        raise malformed
    if sum(piece.size for piece in pieces) > MAX_PIECE_BYTES:
        detail = f"the pieces of a CRL may be at most {MAX_PIECE_BYTES:,} bytes long in all"
        raise Refusal(Code.TOO_LARGE, detail)
    return Head(pca.hex(), number, issued, until, period, interval, pieces)
