"""Whether an authority can do its work now. Redis is not asked: serving does without it."""

import mmap
import time

from authority import clock
from authority.clock import Now
from authority.node import timekeeping
from authority.node.snapshot import LocalAuthority, LocalKey, current_node
from authority.outages import Outage
from authority.storage import writability
from vpki.errors import Code, Refusal
from vpki.period import show_time

WRITES = Outage("writing to the database")
# Anyone may ask, so asking often must not keep a slow token from signing credentials.
_PROOF_LASTS = 1.0
_proven: dict[str, float] = {}
# One byte that the master shares with the workers that it forks.
_stopping = mmap.mmap(-1, 1)


def announce_stop() -> None:
    _stopping[0] = 1


def require_ready(name: str, now: int) -> LocalAuthority:
    """The database takes writes, the clock and the certificate are right, and the key signs."""
    if _stopping[0]:
        raise Refusal(Code.UNAVAILABLE, "this replica is stopping")
    try:
        local = current_node().authority(name)
        local.directory.get(local.id)
        if fault := _fault(now):
            raise Refusal(Code.UNAVAILABLE, fault)
        key = local.key_at(now)
        key.certificate.require(None, now)
    except Refusal as refusal:
        raise Refusal(Code.UNAVAILABLE, refusal.detail) from refusal
    _try_signing(key)
    return local


def _fault(now: int) -> str:
    probe = writability.probe()
    if not probe.fault and WRITES.ongoing:  # such as a full disk, which only a write shows
        timekeeping.advance(now)
        WRITES.ended()
    return probe.fault or clock_fault(now, probe.time)


def clock_fault(now: int, database_time: int | None) -> str:
    """Why this process's clock must be wrong, if it must."""
    known = Now(now).known
    if now < known.watermark - clock.skew():
        return (
            f"the clock shows {show_time(now)}, but {show_time(known.watermark)} has already passed"
        )
    # The database's clock may be the wrong one, so its word alone is not enough.
    doubted = min(abs(now - known.confirmed), abs(now - known.watermark)) > 2 * clock.skew()
    if doubted and database_time and abs(clock.now() - database_time) > clock.skew():
        return f"the clock shows {show_time(now)}, and the database's {show_time(database_time)}"
    return ""


def _try_signing(key: LocalKey) -> None:
    if time.monotonic() >= _proven.get(key.location, 0):
        key.signer.sign(b"SECMACE health check")
        _proven[key.location] = time.monotonic() + _PROOF_LASTS
