"""What each server worker does for itself, so that serving never depends on Celery or Redis."""

import atexit
import logging
import threading
import time
from itertools import count

from django.db import DatabaseError, connection

from authority import clock, counters
from authority.configuration import renew_entries
from authority.node import current_node
from authority.server_certificates import ensure_server_certificate
from vpki.errors import SecmaceError

logger = logging.getLogger(__name__)
_SECONDS = 2
_ROUNDS_BETWEEN_RENEWALS = 5


def start() -> None:
    threading.Thread(target=_repeat, name="housekeeping", daemon=True).start()
    atexit.register(_once, renew=False)


def _repeat() -> None:
    for round in count(1):
        time.sleep(_SECONDS)
        _once(renew=round % _ROUNDS_BETWEEN_RENEWALS == 0)


def _once(*, renew: bool) -> None:
    try:
        counters.flush()
        if renew:
            renew_entries(clock.now())
            for host in current_node().hosts():
                ensure_server_certificate(host, clock.now())
    except (DatabaseError, SecmaceError, OSError) as error:
        logger.warning("housekeeping failed: %s", error)
        connection.close()
    except Exception:
        logger.exception("housekeeping failed")
        connection.close()
