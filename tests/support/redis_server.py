"""A Redis server of the test's own, on a free port of loopback. It keeps nothing when it stops."""

import subprocess

import redis

from evaluation.testbed import Ports
from tests.support.programs import require_program
from tests.support.waiting import wait_for


class RedisServer:
    def __init__(self, folder):
        self._folder, self._program = folder, require_program("redis-server")

    def __enter__(self):
        self._ports = Ports()
        self.port = self._ports.reserve()
        self.url = f"redis://127.0.0.1:{self.port}/0"
        self.client = redis.Redis.from_url(self.url)
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()
        self._ports.release()

    def start(self):
        options = ["--port", str(self.port), "--bind", "127.0.0.1", "--save", ""]
        self._process = subprocess.Popen(
            [self._program, *options], cwd=self._folder, stdout=subprocess.DEVNULL
        )
        wait_for(self._answers, "Redis")

    def stop(self):
        self._process.kill()
        self._process.wait()

    def _answers(self):
        try:
            return self.client.ping()
        except redis.ConnectionError:
            return False
