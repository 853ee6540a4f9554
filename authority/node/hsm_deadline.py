"""The names that were released here. Every key in a token now has the deadline itself."""

from collections.abc import Callable
from typing import TypeVar

from vpki.keys.hsm_deadline import SECONDS as SECONDS
from vpki.keys.hsm_deadline import hung_for as hung_for

T = TypeVar("T")


def in_time(call: Callable[[], T]) -> T:
    return call()


TimedSigner = TimedEncryptionKey = in_time
