"""Keeping the bounds of `clock.Now`, from the monotonic clock and from the peers' signed times."""

import logging
import os
import threading
import time
from collections.abc import Mapping
from typing import NamedTuple

from django.db.models import Case, F, Q, When
from django.db.models.functions import Greatest

from authority import clock
from authority.clock import Now
from authority.models import ClockState, NodeState
from vpki.errors import Code, Refusal, SecmaceError
from vpki.period import DAY, show_duration, show_time

logger = logging.getLogger(__name__)

# A longer pause between two calls of `advance` is a machine that slept, and does not count.
_LONGEST_STEP = 300
# The count is stored this often, so a smaller gap to the clock is no time that went uncounted.
_USUAL_LAG = 15
# No vehicle is served while every clock is ahead, so that is put right sooner than this.
_SETTLES_AFTER = DAY
_COUNTED = F("watermark") - F("skipped")
_IS_UNSETTLED = Q(settled__lt=F("skipped"))


class _Look(NamedTuple):
    monotonic: float
    now: int
    confirmed: float
    watermark: float


_lock = threading.Lock()
_last: _Look | None = None


def start(now: int) -> ClockState:
    """A new node has only its clock to go by."""
    first = {"confirmed": now, "watermark": now, "seen": now}
    return ClockState.objects.get_or_create(pk=1, defaults=first)[0]


def advance(now: int) -> None:
    """Any process may call this every few seconds. Each counts from what it last read, so that
    together they are no faster than one.
    """
    global _last
    with _lock:
        row, at = start(now), time.monotonic()
        confirmed, watermark, jump = (
            float(row.confirmed),
            float(row.watermark),
            min(0, now - row.seen),
        )
        if (
            _last
            and row.confirmed >= int(_last.confirmed)
            and row.watermark >= int(_last.watermark)
        ):
            elapsed = min(at - _last.monotonic, _LONGEST_STEP)
            jump = round(now - _last.now - (at - _last.monotonic))
            confirmed = max(confirmed, min(now, _last.confirmed + elapsed))
            watermark = max(watermark, min(now, _last.watermark + elapsed))
        _last = _Look(at, now, confirmed, watermark)
    changes = {
        "confirmed": Greatest(F("confirmed"), int(confirmed)),
        "watermark": Greatest(F("watermark"), int(watermark)),
        "seen": now,
    }
    if NodeState.objects.filter(upgrading=True).exists():
        del changes["seen"]  # by which `mixed_releases` knows the older replicas
    if abs(jump) > clock.skew():
        logger.warning("the clock has jumped by %+d s, to %s", jump, show_time(now))
        changes |= {"jumped_at": now, "jumped_by": jump}
    # Unless they have been moved back meanwhile.
    ClockState.objects.filter(confirmed__gte=row.confirmed, watermark__gte=row.watermark).update(
        **changes
    )


def _forget_the_parent() -> None:
    global _last, _lock
    _last, _lock = None, threading.Lock()


os.register_at_fork(after_in_child=_forget_the_parent)


def hear(ahead: Mapping[str, int], now: int) -> None:
    """`ahead` says by how much each peer's signed time was later than this node's clock."""
    if not ahead:  # what they said before may be from a backup
        if Now(now).known.peers_heard_at:
            ClockState.objects.update(peers_heard_at=0)
        return
    dispute = ", ".join(
        f"{name} shows a time {show_duration(abs(by))} {'ahead' if by > 0 else 'behind'}"
        for name, by in sorted(ahead.items())
        if abs(by) > clock.tolerance()
    )
    heard = {"peers_heard_at": now, "peers_ahead": max(ahead.values()), "peers_dispute": dispute}
    ClockState.objects.update(**heard)
    passed = now + min(0, *ahead.values())  # by this clock and by every peer's
    is_old = Q(skipped_at__lt=_COUNTED - _SETTLES_AFTER)
    ClockState.objects.filter(_IS_UNSETTLED, is_old).update(settled=F("skipped"))
    if not dispute:
        is_past = Q(watermark__lte=now + clock.tolerance())
        ClockState.objects.filter(is_past, settled=None).update(settled=F("skipped"))
        # Peers take back only what they lately gave. Clocks that share a source go back together,
        # and must not make the past look like the future (rule 8).
        was_given = Q(settled=None) | Q(settled__lte=passed + clock.tolerance() - _COUNTED)
        _skip_to(passed, ~is_past & was_given)
        ClockState.objects.filter(confirmed__lt=now - _USUAL_LAG).update(confirmed=now)
    _skip_to(passed, Q(watermark__lt=passed - _USUAL_LAG))


def confirm(now: Now) -> None:
    """On an operator's word that the clock is right. It ends warnings, and frees no record."""
    if now.dispute:
        raise Refusal(Code.CONFLICT, f"the peers disagree with this clock: {now.dispute}")
    start(now)
    _skip_to(now, Q(watermark__gt=now), settled=None)
    ClockState.objects.update(confirmed=now, seen=now, jumped_at=0, jumped_by=0)


def was_ahead(scheduled_at: int, what: str, now: Now) -> bool:
    """Whether the clock was ahead when it showed `scheduled_at`, and is right now.

    A clock that is behind now looks the same. Only a second source tells them apart.
    """
    if scheduled_at <= now + clock.skew():
        return False
    gap = min(abs(now - now.known.watermark), abs(now - now.known.confirmed))
    if gap > clock.tolerance() and not now.peers_agree:
        raise SecmaceError(
            f"{what} was scheduled when the clock showed {show_time(scheduled_at)}, and may come "
            "too late; if the clock is right now, run `secmace clock confirm`"
        )
    return True


def _skip_to(passed: int, where: Q, **also: None) -> None:
    # Or a restart each night would keep a shutdown of long ago from ever settling.
    is_small = _IS_UNSETTLED & Q(watermark__gt=passed - _LONGEST_STEP)
    at = Case(When(is_small, then=F("skipped_at")), default=_COUNTED)
    ClockState.objects.filter(where).update(
        skipped=int(passed) - _COUNTED, skipped_at=at, watermark=passed, **also
    )
