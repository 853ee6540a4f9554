"""What each server worker does for itself, so that serving never depends on Celery or Redis."""

import logging
import threading
import time
from collections.abc import Callable
from itertools import count

from django.db import DatabaseError, connection

from authority import clock
from authority.admission import puzzle_mode
from authority.keys.server_certificates import ensure_server_certificate
from authority.node import counters
from authority.node.configuration import renew_entries
from authority.sweeps import for_each
from vpki.errors import SecmaceError

logger = logging.getLogger(__name__)
_SECONDS = 2
_ROUNDS_BETWEEN_RENEWALS = 5


def start() -> None:
    threading.Thread(target=_repeat, name="housekeeping", daemon=True).start()


def stop() -> None:
    _once(renew=False)


def _repeat() -> None:
    _once(renew=False)  # a worker that replaces another inherits what its master knew at the start
    for round in count(1):
        time.sleep(_SECONDS)
        _once(renew=round % _ROUNDS_BETWEEN_RENEWALS == 0)


def _once(*, renew: bool) -> None:
    _attempt(counters.flush)
    _attempt(lambda: puzzle_mode.refresh(clock.now()))
    if renew:
        _attempt(lambda: for_each(None)(ensure_server_certificate)(clock.now()))
        _attempt(lambda: renew_entries(clock.now()))


def _attempt(chore: Callable[[], object]) -> None:
    try:
        chore()
    except (DatabaseError, SecmaceError, OSError) as error:
        logger.warning("housekeeping failed: %s", error)
        connection.close()
    except Exception:
        logger.exception("housekeeping failed")
        connection.close()
