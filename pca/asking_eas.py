"""An AA's wait for an EA, ours or another maker's, while a station waits for the AA."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from authority.node import LocalAuthority
from vpki.errors import BadAnswer, Code, Unreachable
from vpki.etsi.codes import AuthorizationCode, refusal_as

logger = logging.getLogger(__name__)
_silent: dict[str, threading.Lock] = {}  # by the address of an EA whose last request timed out


@contextmanager
def asking(local: LocalAuthority, name: str, url: str) -> Iterator[None]:
    try:
        with _turn(url):
            yield
    except (Unreachable, BadAnswer) as error:
        logger.warning("%s cannot ask %s about a station: %s", local.name, name, error)
        raise refusal_as(AuthorizationCode.CANT_REACH_EA, Code.UNAVAILABLE, str(error)) from error


@contextmanager
def _turn(url: str) -> Iterator[None]:
    """A silent EA is asked by one thread at a time, since other EAs' stations need the rest."""
    turn, timed_out = _silent.get(url) or threading.Lock(), False
    if not turn.acquire(blocking=False):
        raise Unreachable("it did not answer the last request, and has yet to answer the next")
    try:
        yield
    except Unreachable as error:
        timed_out = isinstance(error.__cause__, TimeoutError)
        raise
    finally:
        if timed_out:
            _silent.setdefault(url, turn)
        else:
            _silent.pop(url, None)
        turn.release()
