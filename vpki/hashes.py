"""The protocol's hashes. `docs/protocol.md` has their test vectors."""

import hashlib
import os
from functools import cache

from vpki.period import Period

RND_BYTES = 32
LEAF_BYTES = 16


def new_rnd() -> bytes:
    return os.urandom(RND_BYTES)


def encode_fields(label: str, *fields: bytes | str | int) -> bytes:
    """Each field behind its length, so that no two lists of fields give the same bytes."""
    parts = [_label(label)]
    for field in fields:
        if not isinstance(field, bytes):
            field = field.encode() if isinstance(field, str) else field.to_bytes(8)
        parts += len(field).to_bytes(4), field
    return b"".join(parts)


@cache
def _label(label: str) -> bytes:
    name = f"secmace/v1/{label}".encode()
    return len(name).to_bytes(4) + name


def digest(label: str, *fields: bytes | str | int) -> bytes:
    """The design's `H`."""
    return hashlib.sha256(encode_fields(label, *fields)).digest()


def hide_target(authority_id: str, rnd: bytes) -> bytes:
    return digest("target", authority_id, rnd)


def bound_salt(rnd: bytes, position: int) -> bytes:
    return digest("bound-salt", rnd, position)


def bound_leaf(item: bytes, salt: bytes) -> bytes:
    return digest("bound-leaf", item, salt)[:LEAF_BYTES]


def bound_target(authority_id: str, leaves: bytes) -> bytes:
    return digest("bound-target", authority_id, leaves)


def ticket_ik(ltc: bytes, period: Period, rnd: bytes) -> bytes:
    return digest("ticket-ik", ltc, period.start, period.end, rnd)


def exchanged_ticket_ik(foreign_ik: bytes, period: Period, rnd: bytes) -> bytes:
    return digest("exchanged-ticket-ik", foreign_ik, period.start, period.end, rnd)


def hops_salt(rnd: bytes) -> bytes:
    """From the `Rnd` of the ticket's IK, which must stay secret when the salt is shown."""
    return digest("hops-salt", rnd)


def hide_hops(hops: int, salt: bytes) -> bytes:
    return digest("hops", hops, salt)


def pseudonym_ik(ticket_ik: bytes, key: bytes, period: Period, rnd: bytes) -> bytes:
    return digest("pseudonym-ik", ticket_ik, key, period.start, period.end, rnd)


def proof_input(ticket_ik: bytes, key: bytes) -> bytes:
    """What a pseudonym key signs to prove possession. It is worthless with any other ticket."""
    return encode_fields("proof", ticket_ik, key)
