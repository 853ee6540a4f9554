"""The deadline of every call into a PKCS#11 library, which may hang and cannot be interrupted.

So each call runs in a thread that its caller can leave behind.
"""

import atexit
import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import TypeVar

from vpki.errors import SecmaceError, Unreachable

T = TypeVar("T")

VARIABLE = "SECMACE_TOKEN_TIMEOUT"
SECONDS = 5
LONGEST = 600

# The binding starts each library in the mode that allows one thread at a time.
_turn = threading.Lock()
_overdue: dict[object, float] = {}  # the call that was left behind, and since when
_configured: list[int] = []
_forking = threading.local()


class HsmHung(Unreachable):
    """Until the call returns, if it ever does, this process can use no token."""


def configure(seconds: int) -> None:
    """In place of the environment variable."""
    _configured[:] = [seconds]


def timeout() -> int:
    if _configured:
        return _configured[0]
    given = os.environ.get(VARIABLE, "").strip() or str(SECONDS)
    if not (given.isdecimal() and 1 <= int(given) <= LONGEST):
        raise SecmaceError(f"{VARIABLE} must be a number from 1 to {LONGEST}, not {given!r}")
    return int(given)


def hung_for() -> float:
    """The seconds for which a call has been overdue."""
    since = min(list(_overdue.values()), default=None)
    return 0 if since is None else time.monotonic() - since


def is_stuck() -> bool:
    """Whether it is time to give this process up for a new one."""
    return hung_for() > SECONDS


def in_turn(call: Callable[[], T], token: str = "the token", *, keep_turn: bool = False) -> T:
    """Run `call` while no other does. One that gets no turn in time never runs."""
    seconds = timeout()
    hung = HsmHung(f"{token} did not answer by PKCS#11 within {seconds} s")
    if _overdue or not _turn.acquire(timeout=seconds):
        raise hung
    result: Future[T] = Future()

    def run() -> None:
        try:
            result.set_result(call())
        except BaseException as error:
            result.set_exception(error)

    def give_up_turn(_: object) -> None:
        _overdue.pop(result, None)
        _turn.release()

    thread = threading.Thread(target=run, name="token", daemon=True)
    kept = False
    try:
        thread.start()
    except RuntimeError:
        _turn.release()
        raise
    try:
        thread.join(seconds)
        if not result.done():
            raise hung
        kept = keep_turn and not result.exception()
        return result.result()
    finally:
        if not result.done():  # also when the wait was interrupted
            _overdue[result] = time.monotonic()
        if not kept:
            result.add_done_callback(give_up_turn)


def around_forks(in_use: Callable[[], bool], disconnect: Callable[[], None]) -> None:
    """A child must inherit no live library. One that inherits a hung call can use no token."""

    def before() -> None:
        if in_use():
            with suppress(SecmaceError):
                in_turn(disconnect, keep_turn=True)
                _forking.has_turn = True

    def after() -> None:
        if getattr(_forking, "has_turn", False):
            _forking.has_turn = False
            _turn.release()

    if hasattr(os, "register_at_fork"):
        os.register_at_fork(before=before, after_in_parent=after, after_in_child=after)


def at_exit(in_use: Callable[[], bool], disconnect: Callable[[], None]) -> None:
    """Or the binding would close each library as Python ends, with no deadline."""

    def close() -> None:
        try:
            if in_use():
                in_turn(disconnect)
        except (HsmHung, RuntimeError) as error:  # from 3.12 on, no thread may start now
            # If unloading the library hangs, the alarm ends the process.
            with suppress(AttributeError, ValueError, OSError):
                signal.signal(signal.SIGALRM, signal.SIG_DFL)
                signal.alarm(2 if isinstance(error, HsmHung) else timeout())
                sys.stdout.flush()

    atexit.register(close)
