"""Redis, for what may be lost. While it is down, callers get None and do without.

Its library is imported only by a node that has one: that is a fifth of a command's start.
"""

import time
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

from django.conf import settings

from authority import outages
from authority.storage.redis_address import RedisAddress

T = TypeVar("T")

_TIMEOUT = 0.25
_REST = 2.0  # after a failure, so that a Redis that hangs does not slow every request
_resting_until = 0.0


@cache
def _client(url: str) -> Any:
    from redis import Redis
    from redis.backoff import NoBackoff
    from redis.retry import Retry

    limits = {"socket_timeout": _TIMEOUT, "socket_connect_timeout": _TIMEOUT}
    return Redis.from_url(RedisAddress.parse(url).client_url, **limits, retry=Retry(NoBackoff(), 0))


def with_redis(action: Callable[[Any], T]) -> T | None:
    global _resting_until
    if not settings.REDIS_URL or time.monotonic() < _resting_until:
        return None
    from redis import RedisError

    try:
        result = action(_client(settings.REDIS_URL))
    except RedisError as error:
        _resting_until = time.monotonic() + _REST
        outages.REDIS.failed(error)
        return None
    outages.REDIS.ended()
    return result


def redis_fault() -> str:
    """Why Redis does not answer now. Empty if it does, or if the node has none."""
    if not settings.REDIS_URL:
        return ""
    from redis import RedisError

    try:
        _client(settings.REDIS_URL).set("secmace:probe", 1, ex=60)
    except RedisError as error:
        return str(error)
    return ""
