"""A program that lives as long as the server does."""

import logging
import subprocess
import time
from collections.abc import Sequence

FIRST_DELAY = 0.5
LONGEST_DELAY = 30.0
STOP_SECONDS = 10.0

log = logging.getLogger(__name__)


class Companion:
    """Its standard input is a pipe that ends when the master does, even by SIGKILL."""

    def __init__(self, command: Sequence[str]) -> None:
        self._command = list(command)
        self._process: subprocess.Popen[bytes] | None = None
        self._delay = FIRST_DELAY
        self._due = 0.0

    def keep_running(self) -> None:
        now = time.monotonic()
        if self._process and self._process.poll() is not None:
            self.release_pipe()
            self._process = None
            if now - self._due > 2 * LONGEST_DELAY:
                self._delay = FIRST_DELAY
            self._postpone(now, "ended")
        if not self._process and now >= self._due:
            try:
                self._process = subprocess.Popen(self._command, stdin=subprocess.PIPE)
            except OSError as error:
                self._postpone(now, f"cannot start ({error})")

    def release_pipe(self) -> None:
        """A forked worker calls this too, or its copy would keep the pipe open."""
        if self._process and self._process.stdin:
            self._process.stdin.close()

    def stop(self) -> None:
        if not self._process:
            return
        self._process.terminate()
        self.release_pipe()
        try:
            self._process.wait(STOP_SECONDS)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()

    def _postpone(self, now: float, event: str) -> None:
        log.error("The companion process %s; starting it again in %g s", event, self._delay)
        self._due = now + self._delay
        self._delay = min(2 * self._delay, LONGEST_DELAY)
