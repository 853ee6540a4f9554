"""Telling a radio stack of each change of pseudonym, before it and when it has happened."""

import threading
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from obu.clocks import Clock
from obu.credentials.wallet import Wallet
from obu.store.records import Held
from vpki.errors import SecmaceError
from vpki.formats.registry import FORMATS

NOTICE = 2.0  # seconds before a change
_LOOK_EVERY = 0.25  # the clock may jump, and another process may change the store
_KEPT = 64

Event = tuple[str, dict[str, Any]]


def digest_of(held: Held) -> bytes:
    return FORMATS[held.pseudonym.format].reference(held.pseudonym)[-8:]


def describe(held: Held | None) -> dict[str, Any]:
    if held is None:
        return {"pseudonym": None}
    period, serial = held.pseudonym.period, held.pseudonym.serial.hex()
    times = {"start": period.start, "end": period.end}
    return {"pseudonym": digest_of(held).hex(), "serial": serial, "kind": held.kind, **times}


class Changes:
    def __init__(self, wallet: Wallet, clock: Clock) -> None:
        self._wallet, self._clock = wallet, clock
        self._changed = threading.Condition()
        self._current = wallet.at(clock())
        self._announced: dict[str, Any] | None = None
        self._events: deque[Event] = deque(maxlen=_KEPT)
        self._count, self._closed = 0, False

    def current(self) -> tuple[Held | None, float]:
        """With the time at which it is. Whoever signs calls this, so no change goes untold."""
        with self._changed:
            now = self._clock()
            if (held := self._wallet.at(now)) != self._current:
                if (self._announced or {}).get("pseudonym", "") != describe(held)["pseudonym"]:
                    self._announce(held, now)  # nobody could know sooner
                previous = describe(self._current)["pseudonym"]
                self._publish("pseudonym-changed", {**describe(held), "previous": previous})
                self._current, self._announced = held, None
            return held, now

    def look_ahead(self) -> float:
        """Returns the seconds until it should be called again."""
        with self._changed:
            held, now = self.current()
            change = held.pseudonym.period.end if held else None
            coming = self._wallet.peek(now + NOTICE if change is None else change)
            if change is None and coming:
                change = coming.pseudonym.period.start
            if change is None or change - now > NOTICE:
                return _LOOK_EVERY if change is None else min(_LOOK_EVERY, change - now - NOTICE)
            if self._announced != {**describe(coming), "at": change}:
                self._announce(coming, change)
            return min(_LOOK_EVERY, change - now)

    def watch(self) -> None:
        """Until `close`."""
        with self._changed:
            while not self._closed:
                seconds = _LOOK_EVERY
                with suppress(SecmaceError):  # signing says why the store cannot be read
                    seconds = self.look_ahead()
                self._changed.wait(max(seconds, 0.001))

    def follow(self, quiet: float) -> Iterator[Event | None]:
        """The present state, and then each event. None after `quiet` seconds with no event.

        It ends for a listener that has fallen so far behind that it would miss one.
        """
        with self._changed:
            state = [("pseudonym", describe(self.current()[0]))]
            state += [("pseudonym-changing", self._announced)] if self._announced else []
            seen = self._count
        yield from state
        while True:
            with self._changed:
                if self._count == seen and not self._closed:
                    self._changed.wait(quiet)
                if self._closed or (missed := self._count - seen) > len(self._events):
                    return
                new, seen = list(self._events)[len(self._events) - missed :], self._count
            yield from new
            if not new:
                yield None

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()

    def _announce(self, coming: Held | None, at: float) -> None:
        self._announced = {**describe(coming), "at": at}
        self._publish("pseudonym-changing", self._announced)

    def _publish(self, name: str, data: dict[str, Any]) -> None:
        self._events.append((name, data))
        self._count += 1
        self._changed.notify_all()
