"""What a node knows of the time without believing its clock.

The clock says what is valid now. Two stored times, which the monotonic clock moves, limit the harm
of a wrong one:

- The **mark** says what may be destroyed. It moves at most twice as fast as real time, so a clock
  that is ahead gains little, and the mark catches up after a shutdown.
- The **floor** is a time that has certainly passed. It moves no faster than real time, so a clock
  that shows less is behind, and what expired before it stays private.
"""

import logging
import os
import threading
import time
from typing import NamedTuple

from django.db.models import F
from django.db.models.functions import Greatest

from authority import clock
from authority.models import ClockMark
from authority.storage import compiled_sql
from vpki.errors import SecmaceError
from vpki.period import CLOCK_SKEW, DAY, show_time

logger = logging.getLogger(__name__)

# A longer pause between two calls of `advance` is a machine that slept, and does not count.
_LONGEST_STEP = 300


class _Look(NamedTuple):
    monotonic: float
    now: int
    mark: float
    floor: float


_lock = threading.Lock()
_last: _Look | None = None


def stored(now: int) -> ClockMark:
    return compiled_sql.find(ClockMark, id=1) or ClockMark(pk=1, mark=now, floor=now, seen=now)


def mark(now: int) -> int:
    """Only what ended before this time may be deleted, or left out of a list."""
    return min(now, stored(now).mark)


def present(now: int) -> int:
    """`now`, unless the clock is known to be behind."""
    floor = stored(now).floor
    return floor if now < floor - clock.skew() else now


def surely_past(now: int) -> int:
    """The floor, or a day before the mark, so that long shutdowns do not hold this back for ever.

    A clock that stays ahead for over a day draws it ahead, but only until the clock is put right.
    """
    known = stored(now)
    return min(now, max(known.floor, known.mark - DAY))


def is_behind(now: int) -> bool:
    return present(now) != now


def was_ahead(scheduled_at: int, what: str, now: int) -> bool:
    """Whether the clock was ahead when it showed `scheduled_at`, and is right now.

    A clock that is behind now looks the same. Only the floor tells them apart, by agreeing with it.
    """
    if scheduled_at <= now + clock.skew() or is_behind(now):
        return False
    if now - stored(now).floor > max(clock.skew(), CLOCK_SKEW):
        raise SecmaceError(
            f"{what} was scheduled when the clock showed {show_time(scheduled_at)}, and may come "
            "too late; if the clock is right now, run `secmace clock confirm`"
        )
    return True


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
            mark = max(mark, min(now, _last.mark + 2 * elapsed))
            floor = max(floor, min(now, _last.floor + elapsed))
        if 0 < now - floor <= clock.skew():
            floor = min(now, mark)
        _last = _Look(at, now, mark, floor)
    changes = {
        "mark": Greatest(F("mark"), int(mark)),
        "floor": Greatest(F("floor"), int(floor)),
        "seen": now,
    }
    if abs(jump) > clock.skew():
        logger.warning("the clock has jumped by %+d s, to %s", jump, show_time(now))
        changes |= {"jumped_at": now, "jumped_by": jump}
    # Unless an operator has moved them back meanwhile.
    ClockMark.objects.filter(mark__gte=row.mark, floor__gte=row.floor).update(**changes)


def _forget_the_parent() -> None:
    global _last, _lock
    _last, _lock = None, threading.Lock()


os.register_at_fork(after_in_child=_forget_the_parent)


def confirm(now: int) -> None:
    """On an operator's word that the clock is right."""
    start(now)
    ClockMark.objects.update(mark=now, floor=now, seen=now, jumped_at=0, jumped_by=0)
