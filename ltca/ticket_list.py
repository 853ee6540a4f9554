"""Serving the list of revoked tickets. Anyone may ask, so all get the same signed copy."""

import threading
from typing import NamedTuple

from authority import clock
from authority.node import LocalAuthority
from ltca.eviction import signed_list
from ltca.models import ListedTicket
from vpki.hashes import digest

_LONGEST_KEPT = 5


class _Copy(NamedTuple):
    version: object
    time: int
    body: bytes


_copies: dict[str, _Copy] = {}
_signing = threading.Lock()


def version(local: LocalAuthority) -> str:
    """An ETag that changes with every eviction that has been committed, and with a restore."""
    pk, ik = ListedTicket.objects.values_list("pk", "ik").last() or (0, b"")
    return f'"{digest("ticket-list", local.record.epoch, pk, ik).hex()[:32]}"'


def current(local: LocalAuthority, etag: str, now: int) -> bytes:
    version = local, etag
    # A reader takes the list's age for a difference of clocks, so it gets only a part of that.
    kept = min(_LONGEST_KEPT, clock.skew() // 6)
    with _signing:
        copy = _copies.get(local.id)
        # A request that waited here may be a moment older than the copy.
        if not (copy and copy.version == version and abs(now - copy.time) <= kept):
            copy = _copies[local.id] = _Copy(version, now, signed_list(local, now).encode())
    return copy.body
