"""Token buckets, shared through Redis. Without it, each process keeps the same ones for itself.

A bucket is the time at which it will be full again, and the time at which that was written: if the
clock has gone back since, the bucket goes back with it.
"""

import hashlib
import math
import threading
from collections import OrderedDict
from dataclasses import dataclass
from typing import Any

from authority import clock
from authority.storage.cache import with_redis

# Copies of one request that are served free of charge. Further ones are refused, also free.
FREE_COPIES = 100
MOST_IN_MEMORY = 100_000

# `_Memory.take` is the same in Python, and the tests hold both to the same behaviour.
_SCRIPT = """
local now, price, room = tonumber(ARGV[1]), tonumber(ARGV[2]), tonumber(ARGV[3])
local served = KEYS[2] and tonumber(redis.call('GET', KEYS[2]))
local copy = served and 1 or 0
if served and served > 0 then
  return {redis.call('INCR', KEYS[2]) > tonumber(ARGV[5]) and 1000 or 0, 1}
end
local full, written = string.match(redis.call('GET', KEYS[1]) or '0 0', '(%d+) (%d+)')
local back = written - now > tonumber(ARGV[4]) / 2 and written - now or 0
full = math.max(full - back, now) + price
local wait = math.max(full - now - room, 0)
if wait == 0 or back > 0 then
  local kept = wait == 0 and full or full - price
  redis.call('SET', KEYS[1], string.format('%d %d', kept, now), 'PX', kept - now + 1000)
end
if KEYS[2] then redis.call('SET', KEYS[2], wait == 0 and 1 or 0, 'PX', ARGV[4]) end
return {wait, copy}
"""
_SCRIPT_ID = hashlib.sha1(_SCRIPT.encode(), usedforsecurity=False).hexdigest()
_UNBOUNDED = 2**40


@dataclass(frozen=True, slots=True)
class RateLimit:
    burst: int
    seconds_each: float  # until one more is allowed

    @property
    def price(self) -> int:
        return max(1, round(self.seconds_each * 1000))


@dataclass(frozen=True, slots=True)
class Verdict:
    retry_after: int  # 0 if the request may go ahead
    is_copy: bool


def take(name: str, limit: RateLimit, now: int, request: bytes | None = None) -> Verdict:
    """Take one from the bucket `name`, unless a request with this digest already has."""
    return _take(name, request, now, limit.price, limit.price * limit.burst)


def charge(name: str, limit: RateLimit, amount: int, now: int) -> None:
    """For work that is already done, so the bucket may go into debt."""
    _take(name, None, now, limit.price * amount, _UNBOUNDED)


def refill(name: str) -> None:
    with_redis(lambda redis: redis.delete(_key(name)))
    _memory.forget(_key(name))


def _key(name: str) -> str:
    return f"secmace:allowance:2:{name}"


def _take(name: str, request: bytes | None, now: int, price: int, room: int) -> Verdict:
    keys = [_key(name)] if request is None else [_key(name), _key(f"{name}:{request.hex()}")]
    # In milliseconds. A request is remembered for as long as its time could be accepted.
    numbers = (now * 1000, price, room, (2 * clock.skew() + 1) * 1000)

    def shared(redis: Any) -> Any:
        from redis.exceptions import NoScriptError

        try:
            return redis.evalsha(_SCRIPT_ID, len(keys), *keys, *numbers, FREE_COPIES)
        except NoScriptError:
            return redis.eval(_SCRIPT, len(keys), *keys, *numbers, FREE_COPIES)

    wait, is_copy = with_redis(shared) or _memory.take(keys, *numbers)
    return Verdict(math.ceil(wait / 1000), bool(is_copy))


class _Memory:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._values: OrderedDict[str, tuple[int, int]] = OrderedDict()  # and when each expires
        self._latest = self._lost = 0  # the latest time seen, and how far the clock has gone back

    def take(self, keys: list[str], now: int, price: int, room: int, kept: int) -> tuple[int, bool]:
        bucket, *request = keys
        with self._lock:
            if self._latest - (now + self._lost) > kept // 2:
                self._lost = self._latest - now
            now += self._lost
            self._latest = max(self._latest, now)
            served = self._get(request[0], now) if request else None
            if served:
                self._set(request[0], served + 1, now + kept, now)
                return (1000 if served >= FREE_COPIES else 0), True
            full = max(self._get(bucket, now) or 0, now) + price
            wait = max(full - now - room, 0)
            if not wait:
                self._set(bucket, full, full, now)
            if request:
                self._set(request[0], int(not wait), now + kept, now)
            return wait, served is not None

    def forget(self, key: str) -> None:
        with self._lock:
            self._values.pop(key, None)

    def _get(self, key: str, now: int) -> int | None:
        value, expires = self._values.get(key, (0, 0))
        return value if now < expires else None

    def _set(self, key: str, value: int, expires: int, now: int) -> None:
        values = self._values
        values[key] = value, expires
        values.move_to_end(key)
        for _ in range(2):  # more than was added, so that what has expired drains away
            if values and (len(values) > MOST_IN_MEMORY or next(iter(values.values()))[1] <= now):
                values.popitem(last=False)


_memory = _Memory()
