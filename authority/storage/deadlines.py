"""How long a thread waits for PostgreSQL. libpq has no such limit, and the server's own timeouts
cover neither a server that hangs nor a commit that waits for a standby.
"""

import os
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass

from django.conf import settings

# For the statements of a migration or a restore, whose time grows with the tables.
BULK_SECONDS = 6 * 3600


@dataclass(eq=False, slots=True)
class Wait:
    connection: socket.socket
    seconds: float
    deadline: float
    expired: bool = False


_seconds: ContextVar[float | None] = ContextVar("database_seconds", default=None)
_waits: set[Wait] = set()
_lock = threading.Lock()
_watching = False


@contextmanager
def within(seconds: float) -> Iterator[None]:
    """For each statement, in place of `SECMACE_DATABASE_TIMEOUT`."""
    token = _seconds.set(seconds)
    try:
        yield
    finally:
        _seconds.reset(token)


def allowed() -> float:
    return float(_seconds.get() or settings.SECMACE_DATABASE_TIMEOUT)


def begin(connection: socket.socket) -> Wait:
    global _watching
    seconds = allowed()
    wait = Wait(connection, seconds, time.monotonic() + seconds)
    with _lock:
        _waits.add(wait)
        if not _watching:
            threading.Thread(target=_watch, name="database deadlines", daemon=True).start()
            _watching = True
    return wait


def end(wait: Wait) -> None:
    with _lock:
        _waits.discard(wait)


def _watch() -> None:
    pause = threading.Event()
    while not pause.wait(0.25):
        with _lock:
            for wait in _waits:
                if not wait.expired and time.monotonic() > wait.deadline:
                    wait.expired = True
                    with suppress(OSError):
                        wait.connection.shutdown(socket.SHUT_RDWR)


def _forget_the_parent() -> None:
    global _lock, _watching
    _lock, _watching = threading.Lock(), False
    _waits.clear()


os.register_at_fork(after_in_child=_forget_the_parent)
