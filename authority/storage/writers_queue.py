"""Taking turns at writing to SQLite, whose own waiting polls, up to 100 ms apart."""

import fcntl
import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from django.conf import settings
from django.db import OperationalError

from authority.storage import deadlines

# `flock` has no timeout, so a thread waits in it. Only one, however long the holder is stopped.
_one_waiter = threading.Lock()


@contextmanager
def turn() -> Iterator[None]:
    queue = os.open(f"{settings.SECMACE_HOME}/writers", os.O_RDONLY | os.O_CREAT, 0o600)
    try:
        try:
            fcntl.flock(queue, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            if not _waited_for(queue, seconds := deadlines.allowed()):
                detail = f"another process has been writing for {seconds:g} s"
                raise OperationalError(detail) from None
        yield
    finally:
        os.close(queue)


def _waited_for(queue: int, seconds: float) -> bool:
    def wait(copy: int) -> None:
        fcntl.flock(copy, fcntl.LOCK_EX)
        os.close(copy)  # the lock ends with the last descriptor
        _one_waiter.release()

    deadline = time.monotonic() + seconds
    if not _one_waiter.acquire(timeout=seconds):
        return False
    try:
        waiting = threading.Thread(target=wait, args=[os.dup(queue)], daemon=True)
        waiting.start()
    except (OSError, RuntimeError):
        _one_waiter.release()
        raise
    waiting.join(deadline - time.monotonic())
    return not waiting.is_alive()


def _forget_the_parent() -> None:
    global _one_waiter
    _one_waiter = threading.Lock()


os.register_at_fork(after_in_child=_forget_the_parent)
