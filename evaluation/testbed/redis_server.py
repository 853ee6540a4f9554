"""A throwaway Redis server on a free port of loopback. It keeps nothing when it stops."""

import shutil
import signal
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Self

import redis

from evaluation.testbed.ports import LOOPBACK, Ports
from evaluation.testbed.waiting import wait_for
from vpki.errors import SecmaceError


def is_installed() -> bool:
    return bool(shutil.which("redis-server"))


class RedisServer:
    def __init__(self, folder: Path, *options: object) -> None:
        program = shutil.which("redis-server")
        if program is None:
            raise SecmaceError("Redis is not installed")
        self._folder, self._command = folder, [program, *map(str, options)]

    def __enter__(self) -> Self:
        self._ports = Ports()
        self.port = self._ports.reserve()
        self.url = f"redis://{LOOPBACK}:{self.port}/0"
        self.client = redis.Redis.from_url(self.url)
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
        self._ports.release()

    def start(self) -> None:
        options = ["--port", str(self.port), "--bind", LOOPBACK, "--save", ""]
        self._process = subprocess.Popen(
            [*self._command, *options], cwd=self._folder, stdout=subprocess.DEVNULL
        )
        wait_for(self._answers, "Redis")

    def stop(self) -> None:
        self._process.kill()
        self._process.wait()

    @contextmanager
    def frozen(self) -> Iterator[None]:
        """Connections stay open, and nothing answers."""
        self._process.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self._process.send_signal(signal.SIGCONT)

    def _answers(self) -> bool:
        try:
            return bool(self.client.ping())
        except redis.AuthenticationError:
            return True
        except redis.ConnectionError:
            return False
