"""How long a client waits: not for a stall, and not for ever for a trickle."""

import fcntl
import math
import select
import socket
import sys
import termios
import time

from vpki.transport.tls import RECORD_BYTES, Channel


class TooSlow(TimeoutError):
    """Something came, and then too little."""


class PacedChannel(Channel):
    """After `pace`, each byte that moves puts off the deadline."""

    def __init__(self, raw: socket.socket, deadline: float) -> None:
        super().__init__(raw, _wait, deadline)
        self._patience, self._slowest, self._end, self._heard = 0.0, math.inf, deadline, False

    def pace(self, patience: float, slowest: float, most: int) -> None:
        """A byte earns its time at `slowest` bytes a second, and only `most` bytes earn any.

        The deadline is never more than `patience` seconds away.
        """
        self._patience, self._slowest = patience, slowest
        self._end, self._heard = self.deadline + most / slowest, False

    def credit(self, size: int) -> None:
        earned = self.deadline + size / self._slowest
        self.deadline = max(
            self.deadline, min(earned, time.monotonic() + self._patience, self._end)
        )

    def send(self, data: bytes) -> None:
        if len(data) > 2 * RECORD_BYTES:
            # Or the system would take it all at once, and a slow link would pass for a silent one.
            self._raw.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, RECORD_BYTES)
            self.gather(on=False)  # so small a buffer may never fill a packet
        for start in range(0, len(data), RECORD_BYTES):
            part = data[start : start + RECORD_BYTES]
            super().send(part)
            self.credit(len(part))

    def _pause(self, writing: bool) -> None:
        if time.monotonic() >= self.deadline:
            self._note_arrivals()  # it may be this process that stood still
        try:
            super()._pause(writing)
        except TimeoutError as error:
            raise (TooSlow() if self._heard else error) from None
        if not writing:
            self._note_arrivals()

    def _note_arrivals(self) -> None:
        """Counted below TLS, whose records take many seconds each on a slow link."""
        if self._patience:
            count = fcntl.ioctl(self._raw, termios.FIONREAD, bytes(4))
            waiting = int.from_bytes(count, sys.byteorder)
            self._heard |= waiting > 0
            self.credit(waiting)


def _wait(descriptor: int, writing: bool, seconds: float) -> None:
    poll = select.poll()
    poll.register(descriptor, select.POLLOUT if writing else select.POLLIN)
    poll.poll(seconds * 1000)
