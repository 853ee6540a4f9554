"""Celery's beat on the monotonic clock. Its own waits out any jump of the wall clock."""

import time
from typing import Any

from celery.beat import Scheduler
from kombu.exceptions import OperationalError
from redis import RedisError

from authority import outages

_RETRY_SECONDS = 2.0


class SteadyScheduler(Scheduler):  # type: ignore[misc]
    """It keeps no file: every task is a sweep, so all are simply due at the start."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        self._due: dict[str, float] = {}
        self._broker: Any = None
        super().__init__(*arguments, **options)

    def tick(self, *_: Any, **__: Any) -> float:
        """Returns the seconds until the next one."""
        try:
            for name, entry in self.app.conf.beat_schedule.items():
                if time.monotonic() >= self._due.get(name, 0):
                    self._send(entry)
                    self._due[name] = time.monotonic() + entry["schedule"]
        except (OperationalError, RedisError, OSError) as error:
            outages.REDIS.failed(error)
            self.close()
            return _RETRY_SECONDS
        outages.REDIS.ended()
        return max(0.01, min(self._due.values()) - time.monotonic())

    def close(self) -> None:
        if self._broker:
            self._broker.collect()  # an orderly goodbye would wait for a Redis that is silent
            self._broker = None

    def _send(self, entry: dict[str, Any]) -> None:
        if self._broker is None:
            self._broker = self.app.connection_for_write()
            self._broker.ensure_connection(max_retries=0)
        self.app.send_task(entry["task"], connection=self._broker, retry=False, **entry["options"])
