"""The threads that run the application, and how long they may take."""

import threading
import time
from collections.abc import Callable
from queue import SimpleQueue

import gevent

from operations.server.listeners import Listener
from vpki.protocol.copies import REVOKED_TICKETS

# From a request's last byte to its answer. Vehicles give up after ten seconds.
DEADLINE = 8.0
CONSOLE_DEADLINE = 600.0  # an import of a whole fleet is one request
# A thread cannot be interrupted. One that is so long past its deadline costs its worker's life.
STUCK_AFTER = 10.0
_RESERVED = 2


class Job:
    """`work` runs in a thread and must not raise. `done` then runs in the event loop."""

    __slots__ = "done", "due", "work"

    def __init__(self, work: Callable[[], None], done: Callable[[], None], due: float) -> None:
        self.work, self.done, self.due = work, done, due


class Pool:
    """Only the event loop calls it. The thread that was last at work gets the next job.

    gevent's pool wakes a thread while the loop still needs the interpreter, and so each request
    made the two wait for each other.
    """

    def __init__(self, size: int) -> None:
        self._size, self._loop = size, gevent.get_hub().loop
        self._idle: list[SimpleQueue[Job]] = []
        self.waiting: dict[Job, None] = {}
        self.running: set[Job] = set()

    def submit(self, job: Job) -> None:
        self.waiting[job] = None
        self._loop.run_callback(self._hand_out)  # the loop's last step before it sleeps

    def withdraw(self, job: Job) -> None:
        self.waiting.pop(job, None)

    def _hand_out(self) -> None:
        while self.waiting and len(self.running) < self._size:
            inbox = self._idle.pop() if self._idle else self._start_thread()
            del self.waiting[job := next(iter(self.waiting))]
            self.running.add(job)
            inbox.put(job)

    def _start_thread(self) -> SimpleQueue[Job]:
        inbox = SimpleQueue[Job]()
        threading.Thread(target=self._work, args=[inbox], daemon=True).start()
        return inbox

    def _work(self, inbox: SimpleQueue[Job]) -> None:
        while True:
            (job := inbox.get()).work()
            self._loop.run_callback_threadsafe(self._finish, job, inbox)
            del job

    def _finish(self, job: Job, inbox: SimpleQueue[Job]) -> None:
        self.running.discard(job)
        self._idle.append(inbox)
        job.done()
        self._hand_out()


class Threads:
    def __init__(self, count: int) -> None:
        self._count = count
        self._pools: dict[str, Pool] = {}

    def pool_for(self, listener: Listener, path: str) -> Pool:
        reserved = path.startswith(listener.reserved_paths)
        name, size = ("reserved", _RESERVED) if reserved else (listener.pool, self._count)
        if path == REVOKED_TICKETS:  # an RA's commands may hold every other thread, and wait for it
            name, size = "lists", _RESERVED
        if name not in self._pools:
            self._pools[name] = Pool(size)
        return self._pools[name]

    @property
    def busy(self) -> bool:
        return any(pool.running or pool.waiting for pool in self._pools.values())

    @property
    def stuck(self) -> bool:
        late = time.monotonic() - STUCK_AFTER
        return any(job.due < late for pool in self._pools.values() for job in pool.running)
