"""Celery's beat on the monotonic clock. Its own waits out any jump of the wall clock."""

import threading
from functools import partial
from typing import Any

from celery.beat import Scheduler
from kombu.exceptions import OperationalError
from redis import RedisError

from authority import outages
from operations.scheduling.repeating import repeat

_RETRY_SECONDS = 2.0


class SteadyScheduler(Scheduler):  # type: ignore[misc]
    """It keeps no file: every task finds its own work, so all are simply due at the start."""

    _broker: Any = None
    _sending = threading.Lock()
    _started = False

    def tick(self, *_: Any, **__: Any) -> float:
        """Returns the seconds after which beat should look whether it is to stop."""
        for entry in () if self._started else self.app.conf.beat_schedule.values():
            repeat(partial(self._send, entry))
        self._started = True
        return 1.0

    def close(self) -> None:
        if self._broker:
            self._broker.collect()  # an orderly goodbye would wait for a Redis that is silent
            self._broker = None

    def _send(self, entry: dict[str, Any]) -> float:
        with self._sending:
            try:
                if self._broker is None:
                    self._broker = self.app.connection_for_write()
                    self._broker.ensure_connection(max_retries=0)
                options = {"connection": self._broker, "retry": False, **entry["options"]}
                self.app.send_task(entry["task"], **options)
            except (OperationalError, RedisError, OSError) as error:
                outages.REDIS.failed(error)
                self.close()
                return _RETRY_SECONDS
        outages.REDIS.ended()
        return float(entry["schedule"])
