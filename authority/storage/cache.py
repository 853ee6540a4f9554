"""Redis, for what may be lost. While it is down, callers get None and do without."""

import logging
import time
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

from django.conf import settings
from redis import Redis, RedisError
from redis.backoff import NoBackoff
from redis.retry import Retry

T = TypeVar("T")
logger = logging.getLogger(__name__)

_TIMEOUT = 0.25
_REST = 2.0  # after a failure, so that a Redis that hangs does not slow every request
_resting_until = 0.0


@cache
def _client(url: str) -> Redis:
    return Redis.from_url(
        url, socket_timeout=_TIMEOUT, socket_connect_timeout=_TIMEOUT, retry=Retry(NoBackoff(), 0)
    )


def with_redis(action: Callable[[Any], T]) -> T | None:
    global _resting_until
    if not settings.REDIS_URL or time.monotonic() < _resting_until:
        return None
    try:
        return action(_client(settings.REDIS_URL))
    except RedisError as error:
        _resting_until = time.monotonic() + _REST
        logger.warning("Redis is unavailable: %s", error)
        return None
