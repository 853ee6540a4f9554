"""An answer on its way from the application's thread to the client."""

import threading
import time
from contextlib import suppress
from tempfile import SpooledTemporaryFile

import gevent
from gevent.hub import Waiter

from operations.server.waiting import sleep_on
from vpki.errors import Refusal
from vpki.transport.tls import RECORD_BYTES

IN_MEMORY_BYTES = 256 * 1024


class Spool(SpooledTemporaryFile[bytes]):
    """Bytes in memory, or in a nameless file once they are many."""

    def __init__(self) -> None:
        super().__init__(IN_MEMORY_BYTES)

    def close(self) -> None:
        # On a full disk, closing repeats the failure that writing has already reported.
        with suppress(OSError):
            super().close()

    def __exit__(self, *_: object) -> None:
        self.close()


class ClientGone(Exception):
    """Nobody reads this answer any more."""


class Overdue(Exception):
    """The application has not answered in time, and nothing has been sent."""


class Outbox:
    """Writing never waits for the client, so one that does not read holds no thread.

    With `streaming` the reader gets bytes as they are written; otherwise only once all are there.
    """

    def __init__(self, *, streaming: bool) -> None:
        self._streaming = streaming
        self._spool = Spool()
        self._lock = threading.Lock()
        self._loop = gevent.get_hub().loop
        self._reader: Waiter | None = None
        self.failure: Refusal | None = None
        self._written = self.taken = 0
        self._ended = False

    def put(self, data: bytes) -> None:
        """Called in the application's thread."""
        with self._lock:
            if self._spool.closed:
                raise ClientGone
            self._spool.seek(self._written)
            self._spool.write(data)
            self._spool.flush()
            self._written += len(data)
        if self._streaming:
            self._loop.run_callback_threadsafe(self._wake)

    def end(self) -> None:
        self._ended = True
        self._wake()

    def _wake(self) -> None:
        if self._reader:
            self._reader.switch(True)

    def _has_changed(self, seconds: float) -> bool:
        self._reader = Waiter()
        try:
            return bool(sleep_on(self._reader, max(0, seconds)))
        finally:
            self._reader = None

    def take(self, deadline: float) -> bytes:
        """The next piece, or nothing at the end."""
        while not (self._ended or (self._streaming and self.taken < self._written)):
            if not self._has_changed(deadline - time.monotonic()):
                self.close()
                raise TimeoutError if self.taken else Overdue
        if self.taken == self._written:
            return b""
        with self._lock:
            self._spool.seek(self.taken)
            piece = self._spool.read(min(RECORD_BYTES, self._written - self.taken))
        self.taken += len(piece)
        return piece

    def close(self) -> None:
        with self._lock:
            self._spool.close()
