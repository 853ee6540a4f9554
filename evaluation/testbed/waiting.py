import time
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")


class GaveUp(AssertionError):
    pass


def wait_for(condition: Callable[[], T | None], what: str, seconds: float = 60) -> T:
    """The first true value of `condition()`."""
    started = time.monotonic()
    while not (value := condition()):
        waited = time.monotonic() - started
        if waited > seconds:
            raise GaveUp(f"gave up waiting for {what}")
        time.sleep(min(0.05 + waited / 10, 0.5))
    return value
