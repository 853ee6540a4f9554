"""Counts for the dashboard. They wait in memory, so that counting adds no write to a request."""

import collections
import threading
from collections.abc import Callable

from django.db import connection

from authority.storage.transactions import atomic

_lock = threading.Lock()
_pending: collections.Counter[tuple[int, int, str]] = collections.Counter()
# Told of each count at once: its authority, name and amount.
watchers: list[Callable[[int, str, int], None]] = []

_ADD = (
    "INSERT INTO authority_counter (authority_id, minute, name, value) VALUES (%s, %s, %s, %s) "
    "ON CONFLICT (authority_id, minute, name) "
    "DO UPDATE SET value = authority_counter.value + excluded.value"
)


def count(authority_pk: int, name: str, now: int, amount: int = 1) -> None:
    with _lock:
        _pending[authority_pk, now - now % 60, name] += amount
    for watch in watchers:
        watch(authority_pk, name, amount)


def count_now(authority_pk: int, name: str, now: int, amount: int = 1) -> None:
    """For what is rare, and may happen in a process that ends before any flush."""
    with connection.cursor() as cursor:
        cursor.execute(_ADD, (authority_pk, now - now % 60, name, amount))


def flush() -> None:
    with _lock:
        taken = dict(_pending)
        _pending.clear()
    if not taken:
        return
    try:
        with atomic(), connection.cursor() as cursor:
            # In order, so that two workers cannot deadlock.
            cursor.executemany(_ADD, [(*key, value) for key, value in sorted(taken.items())])
    except Exception:
        with _lock:
            _pending.update(taken)
        raise
