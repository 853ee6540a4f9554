"""A process that lives as long as the server does. It is forked, so it shares what is loaded."""

import logging
import os
import signal
import sys
import time
import traceback
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from socket import socket
from typing import NoReturn

NAME = "scheduler"  # in `top`
FIRST_DELAY = 0.5
LONGEST_DELAY = 30.0
STOP_SECONDS = 10.0

log = logging.getLogger(__name__)


class SchedulerProcess:
    """Its standard input is a pipe that ends when the master does, even by SIGKILL."""

    def __init__(self, work: Callable[[], object], listening: Sequence[socket]) -> None:
        self._work, self._listening = work, listening
        self._pid = 0
        self._pipe: int | None = None
        self._delay = FIRST_DELAY
        self._due = 0.0

    def keep_running(self) -> None:
        now = time.monotonic()
        if self._pid and self._has_ended():
            self.release_pipe()
            self._pid = 0
            if now - self._due > 2 * LONGEST_DELAY:
                self._delay = FIRST_DELAY
            self._postpone(now, "ended")
        if not self._pid and now >= self._due:
            try:
                self._start()
            except OSError as error:
                self.release_pipe()
                self._postpone(now, f"cannot start ({error})")

    def release_pipe(self) -> None:
        """A forked worker calls this too, or its copy would keep the pipe open."""
        if self._pipe is not None:
            os.close(self._pipe)
            self._pipe = None

    def stop(self) -> None:
        self.release_pipe()
        if not self._pid or self._has_ended():
            return
        os.kill(self._pid, signal.SIGTERM)
        deadline = time.monotonic() + STOP_SECONDS
        while not self._has_ended():
            if time.monotonic() > deadline:
                os.kill(self._pid, signal.SIGKILL)
            time.sleep(0.01)

    def _start(self) -> None:
        reading, self._pipe = os.pipe()
        # Until the child has dropped the master's handlers, they would swallow a signal.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals())
        try:
            self._pid = os.fork()
            if not self._pid:
                try:
                    self._leave_the_master(reading)
                    signal.pthread_sigmask(signal.SIG_SETMASK, mask)
                    self._work()
                finally:
                    leave_child(sys.exception() or SystemExit(0))
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
            os.close(reading)

    def _leave_the_master(self, reading: int) -> None:
        self.release_pipe()
        os.dup2(reading, 0)
        for each in self._listening:
            each.close()
        for number in signal.valid_signals():
            if callable(signal.getsignal(number)):
                signal.signal(number, signal.SIG_DFL)
        with suppress(OSError):
            Path("/proc/self/comm").write_text(NAME)

    def _has_ended(self) -> bool:
        try:
            return os.waitpid(self._pid, os.WNOHANG)[0] != 0
        except ChildProcessError:  # gunicorn collects every child
            return True

    def _postpone(self, now: float, event: str) -> None:
        log.error("The scheduler process %s; starting it again in %g s", event, self._delay)
        self._due = now + self._delay
        self._delay = min(2 * self._delay, LONGEST_DELAY)


def leave_child(error: BaseException | None) -> NoReturn:
    """A child must not unwind into the caller of `serve` and run the master's clean-up."""
    if not isinstance(error, SystemExit):
        traceback.print_exception(error)
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError, ValueError):
            stream.flush()
    os._exit(error.code if isinstance(error, SystemExit) and isinstance(error.code, int) else 1)
