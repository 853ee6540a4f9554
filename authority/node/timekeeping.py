"""Keeping the bounds of `clock.Now`, from the monotonic clock and from the peers' signed times."""

import logging
import os
import threading
import time
from collections.abc import Mapping
from typing import NamedTuple

from django.db.models import F
from django.db.models.functions import Greatest

from authority import clock
from authority.clock import Now
from authority.models import ClockMark
from vpki.errors import Code, Refusal, SecmaceError
from vpki.period import show_duration, show_time

logger = logging.getLogger(__name__)

# A longer pause between two calls of `advance` is a machine that slept, and does not count.
_LONGEST_STEP = 300
# The count is stored this often, so a smaller gap to the clock is no time that went uncounted.
_USUAL_LAG = 15


class _Look(NamedTuple):
    monotonic: float
    now: int
    mark: float
    floor: float


_lock = threading.Lock()
_last: _Look | None = None


def start(now: int) -> ClockMark:
    """A new node has only its clock to go by."""
    first = {"mark": now, "floor": now, "seen": now}
    return ClockMark.objects.get_or_create(pk=1, defaults=first)[0]


def advance(now: int) -> None:
    """Any process may call this every few seconds. Each counts from what it last read, so that
    together they are no faster than one.
    """
    global _last
    with _lock:
        row, at = start(now), time.monotonic()
        mark, floor, jump = float(row.mark), float(row.floor), min(0, now - row.seen)
        if _last and row.mark >= int(_last.mark) and row.floor >= int(_last.floor):
            elapsed = min(at - _last.monotonic, _LONGEST_STEP)
            jump = round(now - _last.now - (at - _last.monotonic))
            mark = max(mark, min(now, _last.mark + elapsed))
            floor = max(floor, min(now, _last.floor + elapsed))
        _last = _Look(at, now, mark, floor)
    changes = {
        "mark": Greatest(F("mark"), int(mark)),
        "floor": Greatest(F("floor"), int(floor)),
        "seen": now,
    }
    if abs(jump) > clock.skew():
        logger.warning("the clock has jumped by %+d s, to %s", jump, show_time(now))
        changes |= {"jumped_at": now, "jumped_by": jump}
    # Unless they have been moved back meanwhile.
    ClockMark.objects.filter(mark__gte=row.mark, floor__gte=row.floor).update(**changes)


def _forget_the_parent() -> None:
    global _last, _lock
    _last, _lock = None, threading.Lock()


os.register_at_fork(after_in_child=_forget_the_parent)


def hear(ahead: Mapping[str, int], now: int) -> None:
    """`ahead` says by how much each peer's signed time was later than this node's clock."""
    if not ahead:  # what they said before may be from a backup
        if Now(now).known.peers_heard_at:
            ClockMark.objects.update(peers_heard_at=0)
        return
    dispute = ", ".join(
        f"{name} shows a time {show_duration(abs(by))} {'ahead' if by > 0 else 'behind'}"
        for name, by in sorted(ahead.items())
        if abs(by) > clock.tolerance()
    )
    heard = {"peers_heard_at": now, "peers_ahead": max(ahead.values()), "peers_dispute": dispute}
    ClockMark.objects.update(**heard)
    passed = now + min(0, *ahead.values())  # by this clock and by every peer's
    _skip_to(passed, floor__lt=passed - _USUAL_LAG)
    if not dispute:
        _skip_to(passed, floor__gt=now + clock.tolerance())
        ClockMark.objects.filter(mark__lt=now - _USUAL_LAG).update(mark=now)


def confirm(now: Now) -> None:
    """On an operator's word that the clock is right. It ends warnings, and frees no record."""
    if now.dispute:
        raise Refusal(Code.CONFLICT, f"the peers disagree with this clock: {now.dispute}")
    start(now)
    _skip_to(now, floor__gt=now)
    ClockMark.objects.update(mark=now, seen=now, jumped_at=0, jumped_by=0)


def was_ahead(scheduled_at: int, what: str, now: Now) -> bool:
    """Whether the clock was ahead when it showed `scheduled_at`, and is right now.

    A clock that is behind now looks the same. Only a second source tells them apart.
    """
    if scheduled_at <= now + clock.skew():
        return False
    gap = min(abs(now - now.known.floor), abs(now - now.known.mark))
    if gap > clock.tolerance() and not now.peers_agree:
        raise SecmaceError(
            f"{what} was scheduled when the clock showed {show_time(scheduled_at)}, and may come "
            "too late; if the clock is right now, run `secmace clock confirm`"
        )
    return True


def _skip_to(passed: int, **where: int) -> None:
    skipped = F("skipped") + int(passed) - F("floor")
    ClockMark.objects.filter(**where).update(skipped=skipped, floor=passed)
