"""Moving SQLite's log into the database beside the requests, where it would stall one in fifty."""

from django.db import connection

from authority.storage import writers_queue

_WORTH_IT = 100  # pages


def checkpoint() -> None:
    if connection.vendor == "sqlite" and _copy() >= _WORTH_IT:
        # The log starts over only once all of it is copied, so no writer may add to the rest.
        with writers_queue.turn():
            _copy()


def _copy() -> int:
    with connection.cursor() as cursor:
        return int(cursor.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchone()[1])
