"""A key in a PKCS#11 token whose library may hang. No call into it can be interrupted."""

import os
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from typing import TypeVar

from vpki.errors import Unreachable
from vpki.keys import PublicKey, Signer
from vpki.keys.encryption import EncryptionKey

T = TypeVar("T")

SECONDS = 5.0

_abandoned: dict[object, float] = {}  # calls that are overdue, and since when


class TimedSigner:
    def __init__(self, open_key: Callable[[], Signer]) -> None:
        self._signer = in_time(open_key)
        self.public_key = self._signer.public_key

    def sign(self, data: bytes) -> bytes:
        return in_time(partial(self._signer.sign, data))


class TimedEncryptionKey:
    def __init__(self, open_key: Callable[[], EncryptionKey]) -> None:
        self._key = in_time(open_key)
        self.public_key = self._key.public_key

    def exchange(self, peer: PublicKey) -> bytes:
        return in_time(partial(self._key.exchange, peer))


def hung_for() -> float:
    """Seconds for which a call has been overdue. Until it returns, this process has no token."""
    since = min(list(_abandoned.values()), default=None)
    return 0 if since is None else time.monotonic() - since


def in_time(call: Callable[[], T]) -> T:
    hung = Unreachable(f"the PKCS#11 token did not answer within {SECONDS:g} s")
    if _abandoned:
        raise hung
    result: Future[T] = Future()

    def run() -> None:
        try:
            result.set_result(call())
        except BaseException as error:
            result.set_exception(error)

    threading.Thread(target=run, name="token", daemon=True).start()
    try:
        return result.result(SECONDS)
    except TimeoutError:
        _abandoned[result] = time.monotonic()
        result.add_done_callback(lambda done: _abandoned.pop(done, None))
        raise hung from None


os.register_at_fork(after_in_child=_abandoned.clear)
