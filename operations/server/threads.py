"""The threads that run the application, and how long they may take."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from gevent.threadpool import ThreadPool

from operations.server.listeners import Listener
from vpki.protocol.copies import REVOKED_TICKETS

# From a request's last byte to its answer. Vehicles give up after ten seconds.
DEADLINE = 8.0
CONSOLE_DEADLINE = 600.0  # an import of a whole fleet is one request
# A thread cannot be interrupted. One that is so long past its deadline costs its worker's life.
STUCK_AFTER = 10.0
_RESERVED = 2


class _Job(NamedTuple):
    deadline: float
    token: object


class Threads:
    def __init__(self, count: int) -> None:
        self._count = count
        self._pools: dict[str, ThreadPool] = {}
        self._running: set[_Job] = set()

    def pool_for(self, listener: Listener, path: str) -> ThreadPool:
        reserved = path.startswith(listener.reserved_paths)
        name, size = ("reserved", _RESERVED) if reserved else (listener.pool, self._count)
        if path == REVOKED_TICKETS:  # an RA's commands may hold every other thread, and wait for it
            name, size = "lists", _RESERVED
        if name not in self._pools:
            self._pools[name] = ThreadPool(size)
        return self._pools[name]

    @property
    def busy(self) -> bool:
        return any(map(len, self._pools.values()))

    @property
    def stuck(self) -> bool:
        late = time.monotonic() - STUCK_AFTER
        return any(job.deadline < late for job in self._running.copy())

    @contextmanager
    def running(self, deadline: float) -> Iterator[None]:
        self._running.add(job := _Job(deadline, object()))
        try:
            yield
        finally:
            self._running.discard(job)
