"""A Celery worker that notices a silent Redis, and reports an outage once."""

import logging
import time
from typing import Any

from celery import bootsteps, signals
from redis import RedisError

from authority import outages

_CHECK_SECONDS = 5.0
# Beat sends a task every second. Without any for so long, the worker's own connection is suspect.
_SILENCE = 20.0


class BrokerWatch(bootsteps.StartStopStep):  # type: ignore[misc]
    """The worker waits for tasks on a socket that no timeout covers."""

    requires = ("celery.worker.consumer.tasks:Tasks",)

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._timer: Any = None
        for name in ("celery.worker.consumer.consumer", "kombu.transport.redis"):
            logging.getLogger(name).addFilter(_once_an_outage)
        logging.getLogger("celery.worker.request").addFilter(_unless_redis_failed)
        signals.task_received.connect(self._note)

    def start(self, consumer: Any) -> None:
        self._heard = time.monotonic()
        # A task need not be put back, and trying that on a lost connection ends the worker.
        consumer.task_consumer.channel.do_restore = False
        if consumer.hub:
            self._timer = consumer.hub.call_repeatedly(_CHECK_SECONDS, self._check)

    def stop(self, _consumer: Any) -> None:
        if self._timer:
            self._timer.cancel()
            self._timer = None

    shutdown = stop

    def _note(self, **_: Any) -> None:
        self._heard = time.monotonic()
        outages.REDIS.ended()

    def _check(self) -> None:
        if time.monotonic() - self._heard > _SILENCE:
            self._heard = time.monotonic()
            # The worker's loop takes this for a lost connection, and makes a new one.
            raise ConnectionError(f"no task has come for {_SILENCE:g} s; is beat running?")


def _unless_redis_failed(record: logging.LogRecord) -> bool:
    """A task that cannot be acknowledged is part of the outage. A task's own failure is not."""
    is_redis = record.exc_info and isinstance(record.exc_info[1], RedisError)
    return not is_redis or _once_an_outage(record)


def _once_an_outage(record: logging.LogRecord) -> bool:
    """Celery would log every attempt to connect, most with a traceback."""
    arguments = record.args if isinstance(record.args, tuple) else ()
    for cause in (record.exc_info and record.exc_info[1], *arguments):
        if isinstance(cause, OSError | RedisError):
            outages.REDIS.failed(cause)
            return False
    return True
