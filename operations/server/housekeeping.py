"""What each server worker does for itself, so that serving never depends on Celery or Redis."""

import logging
import time
from collections.abc import Callable
from typing import NamedTuple

from django.db import DatabaseError, InterfaceError, connection

from authority import clock, outages
from authority.admission import puzzle_mode
from authority.keys.server_certificates import ensure_server_certificate
from authority.node import counters, current_node, health, timekeeping
from authority.node.configuration import renew_entries
from authority.outages import Outage
from authority.periodic import for_each
from authority.storage import deadlines, writability
from authority.storage.sqlite.checkpoints import checkpoint
from operations.scheduling.repeating import repeat
from vpki.errors import SecmaceError

logger = logging.getLogger(__name__)

_SECONDS = 2
_RENEWAL_SECONDS = 10
_PROBE_SECONDS = 5
_TLS, _ENTRIES = Outage("renewing TLS certificates"), Outage("renewing directory entries")


class Hang(NamedTuple):
    cause: str
    reads_too: bool


_hang: Hang | None = None


def database_hang() -> Hang | None:
    return _hang


def start() -> None:
    renewed_at = 0

    def chores() -> float:
        nonlocal renewed_at
        if _hang is None:
            attempt(counters.flush)
            attempt(lambda: puzzle_mode.refresh(clock.now()))
            attempt(checkpoint)
        # At once after a jump: until then, no client accepts this worker's TLS certificate.
        if not 0 <= clock.now() - renewed_at < _RENEWAL_SECONDS:
            renewed_at = clock.now()
            renew()
        return _SECONDS

    repeat(chores)
    repeat(_probe)  # apart, because the chores write, and so hang just when the probe is needed


def stop() -> None:
    if _hang is None:
        with deadlines.within(_PROBE_SECONDS):
            attempt(counters.flush)


def attempt(chore: Callable[[], object], outage: Outage | None = None) -> None:
    try:
        chore()
    except (DatabaseError, InterfaceError) as error:
        (outage if outage is health.WRITES else outages.DATABASE).failed(error)
        connection.close()
    except (SecmaceError, OSError) as error:
        (outage or outages.KEY_OR_PEER).failed(error)
    except Exception:
        logger.exception("housekeeping failed")
        connection.close()
    else:
        if outage:
            outage.ended()


def renew() -> None:
    attempt(lambda: for_each(None)(ensure_server_certificate)(clock.now()), _TLS)
    if _hang is None:
        attempt(lambda: timekeeping.advance(clock.now()), health.WRITES)
        attempt(lambda: renew_entries(clock.now()), _ENTRIES)


def _probe() -> float:
    global _hang
    began, hang = time.monotonic(), None
    try:
        with deadlines.within(_PROBE_SECONDS):
            found = writability.probe()
            current_node()  # so that what is answered in an outage follows the last change
        if found.fault:
            hang = Hang(found.fault, reads_too=False) if found.hangs else None
            outages.DATABASE.failed(found.fault)
        else:
            outages.DATABASE.ended(quiet_for=_PROBE_SECONDS)
            outages.KEY_OR_PEER.ended(quiet_for=60)
    except Exception as error:
        # One that refuses at once holds no thread, and its return is then seen without delay.
        if time.monotonic() - began > _PROBE_SECONDS - 1:
            hang = Hang("the database does not answer", reads_too=True)
        outages.DATABASE.failed(error)
        connection.close()
    _hang = hang
    return _SECONDS / 4 if hang else _SECONDS
