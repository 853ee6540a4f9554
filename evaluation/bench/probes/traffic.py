"""What a radio hears in dense traffic, handed to a unit's socket at a steady rate."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import cycle

from evaluation.bench.radio_stack import RadioStack


class Traffic:
    def __init__(self, path: str, size: int, rate: int) -> None:
        self._stack, self._thread = RadioStack(path), ThreadPoolExecutor(1)
        self._size, self._rate = size, rate

    def load(self, batches: list[str]) -> None:
        self._batches = cycle(map(bytes.fromhex, batches))

    def start(self) -> None:
        self._stop = threading.Event()
        self._sending = self._thread.submit(self._send)

    def stop(self) -> float:
        """Returns how many messages a second were verified."""
        self._stop.set()
        return self._sending.result()

    def _send(self) -> float:
        start, sent = time.monotonic(), 0
        # By the clock, so that a late batch does not thin the traffic.
        while not self._stop.wait(start + sent / self._rate - time.monotonic()):
            self._stack.verify(next(self._batches), self._size)
            sent += self._size
        return sent / (time.monotonic() - start)
