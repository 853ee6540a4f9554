"""A greenlet's waits, straight on the event loop. gevent's own end in an exception or a lock."""

from typing import Any

import gevent
from gevent.hub import Waiter

_READ, _WRITE = 1, 2


def wait(descriptor: int, writing: bool, seconds: float | None) -> None:
    hub = gevent.get_hub()
    waiter, ready = Waiter(hub), hub.loop.io(descriptor, _WRITE if writing else _READ)
    ready.start(waiter.switch, None)
    try:
        sleep_on(waiter, seconds)
    finally:
        ready.close()


def sleep_on(waiter: Waiter, seconds: float | None) -> Any:
    """What the loop switches it back with, or None once the time is up."""
    if seconds is None:
        return waiter.get()
    timer = waiter.hub.loop.timer(seconds)
    timer.start(waiter.switch, None, update=True)
    try:
        return waiter.get()
    finally:
        timer.close()
