"""Spending each ticket at a random moment of its own, so that neither order nor time links them.

The moments at which the home LTCA is asked are drawn in advance, and far enough apart for a
ticket to be spent in between. So they do not show that a visitor takes longer over it.
"""

import random
from bisect import bisect, insort
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from obu.clocks import Backoff
from obu.clocks.pauses import LONGEST_BACKOFF
from obu.network.link import Link, retry_after
from obu.network.outages import next_asked
from obu.store import Store
from obu.store.records import Order
from obu.supply.ordering import FetchOptions, Ordering, Progress
from vpki.errors import SecmaceError
from vpki.period import Period

USABLE = 0.8  # of the time until a ticket is needed; the rest is for retries
_WIDEST_GAP = 10
_DRAWS = 20
_RANDOM = random.SystemRandom()

# From an order, the time now and how many wait: the earliest and the latest moment for it.
Window = Callable[[Order, float, int], tuple[float, float]]


@dataclass(eq=False)
class _Errand:
    order: Order
    stored: bool
    moment: float = 0
    failures: int = 0
    # Its moment was drawn before it had a ticket, so it says nothing of any PCA or foreign LTCA.
    spaced: bool = False


class Agenda:
    """Call `update`, and then `step` once `wait` has come down to 0."""

    def __init__(
        self,
        store: Store,
        link: Link,
        ordering: Ordering,
        options: FetchOptions,
        window: Window,
        progress: Progress,
        *,
        open_ended: bool = False,
    ) -> None:
        self._store, self._clock, self._ordering = store, link.clock, ordering
        self._options, self._window, self._progress = options, window, progress
        self._open_ended = open_ended
        self._errands: dict[str, _Errand] = {}
        self._pauses: dict[str, Backoff] = defaultdict(lambda: Backoff(link.clocks))
        self._wanted = Period(0, 1)
        self._last_look = self._last_asked = 0.0
        self._is_served = False  # the last step went well, so its PCA may be given many tickets

    def periods(self) -> list[Period]:
        return [errand.order.period for errand in self._errands.values()]

    def update(self, wanted: Period) -> None:
        now, self._wanted = self._clock(), wanted
        if now < self._last_look - 1:  # the moments were drawn by a clock that was ahead
            self._errands.clear()
        self._last_look = now
        new = self._follow_the_store(now)
        try:
            if wanted.end > now:
                rest = wanted if wanted.start > now - 5 else Period(int(now), wanted.end)
                for order in self._ordering.plan(
                    self._options, rest, self._progress, self.periods(), open_ended=self._open_ended
                ):
                    new.append(self._add(order, stored=False))
        finally:
            self._draw(new)

    def wait(self) -> float | None:
        """The seconds until the next step. None if there is nothing to do."""
        now, paused = self._clock(), self._paused()
        waits = (
            max(errand.moment - now, paused.get(next_asked(errand.order), 0))
            for errand in self._errands.values()
        )
        return min(waits, default=None)

    def step(self) -> SecmaceError | None:
        """One ticket. If its target fails, that is returned; any other failure is raised."""
        now, progress = self._clock(), self._progress
        due = self._due(now)
        if not due:
            return None
        errand = min(due, key=lambda e: (e.failures, e.order.period.start > now, e.moment))
        order, asked, was_late = errand.order, next_asked(errand.order), now > errand.moment + 2
        self._last_asked = now if errand.spaced else self._last_asked
        progress.failed = {}
        try:
            with self._store.exclusive():
                done = self._run(errand)
        except SecmaceError as error:
            errand.failures += 1
            self._is_served = False
            self._back_off(asked, error, order)
            raise
        finally:
            self._draw(self._follow_the_store(self._clock()))
        errand.failures += not done
        self._is_served = done
        if asked not in progress.failed:
            self._pauses[asked].succeed()
        for authority, failure in progress.failed.items():
            self._back_off(authority, failure, order)
        # After a tunnel or a sleep many are overdue, and must not follow in a row.
        again = self._due(self._clock())
        if was_late:  # and the others kept clear only of the moment that this one had missed
            near = (e for e in self._errands.values() if now < e.moment < now + _WIDEST_GAP)
            # A PCA's outage must not move the moments at which the home LTCA is asked.
            again += [e for e in near if e.order.ticket or not order.ticket]
        self._draw(again)
        return None if done else next(reversed(progress.failed.values()), None)

    def _run(self, errand: _Errand) -> bool:
        order, ordering, progress = errand.order, self._ordering, self._progress
        # The LTCA knows the vehicle anyway. At the PCA, each ticket keeps its own moment.
        waiting = sorted(self._errands.values(), key=lambda e: (e is not errand, e.moment))
        batch = ordering.batch(e.order for e in waiting) if self._is_served else []
        if batch and batch[0] is order:
            try:
                ordering.get_tickets(batch, self._options, progress)
            finally:
                for each in (self._errands[x.id] for x in batch):
                    each.stored = True  # or else it is dropped, and planned again
            # This moment has gone to the LTCA. Its new one must not make the stock later.
            self._draw([errand], max(self._errands[x.id].moment for x in batch))
            return True
        if errand.stored:
            stored = self._store.get(Order, order.id)  # another process may have finished it
            if stored and not ordering.resume(stored, None, progress):
                return False
        else:
            del self._errands[order.id]
            if any(order.period.overlaps(taken) for taken in ordering.taken()):
                return True
            if not ordering.place(order, self._options, None, progress):
                return False
        # One of the foreign tickets at once, to learn if the PCA is up before it is given more.
        now = self._clock()
        parts = [
            stored
            for part in order.exchanged
            if (stored := self._store.get(Order, part.id))
            and stored.period.overlaps(self._wanted)
            and stored.period.end > now
            and self._window(stored, now, 1)[0] <= now
        ]
        needed = [part for part in parts if now in part.period]
        return not parts or ordering.resume(_RANDOM.choice(needed or parts), None, progress)

    def _follow_the_store(self, now: float) -> list[_Errand]:
        """Returns the errands that are new."""
        stored = {x.id: x for x in self._ordering.unfinished() if x.period.overlaps(self._wanted)}
        for name, errand in list(self._errands.items()):
            if name in stored:
                errand.order, errand.stored = stored.pop(name), True
            elif errand.stored or errand.order.period.end <= now:
                del self._errands[name]
        return [self._add(order, stored=True) for order in stored.values()]

    def _add(self, order: Order, *, stored: bool) -> _Errand:
        self._errands[order.id] = errand = _Errand(order, stored)
        return errand

    def _paused(self) -> dict[str, float]:
        return {authority: pause.left() for authority, pause in self._pauses.items()}

    def _due(self, now: float) -> list[_Errand]:
        paused = self._paused()
        return [
            errand
            for errand in self._errands.values()
            if errand.moment <= now and not paused.get(next_asked(errand.order))
        ]

    def _back_off(self, authority: str, error: SecmaceError, order: Order) -> None:
        longest = max(1, min(LONGEST_BACKOFF, order.policy.refill_interval // 10))
        self._pauses[authority].fail(retry_after(error), longest)

    def _draw(self, errands: Iterable[_Errand], latest: float = 0) -> None:
        now, waiting = self._clock(), set(errands)
        if not waiting:
            return
        for errand in waiting:
            errand.spaced = not errand.order.ticket
        at_home = [errand for errand in self._errands.values() if errand.spaced]
        asks = sorted([self._last_asked, *(e.moment for e in at_home if e not in waiting)])
        # What is needed now comes first, and the others keep clear of it.
        for errand in sorted(waiting, key=lambda e: (e.order.period.start > now, _RANDOM.random())):
            start, end = self._window(errand.order, now, len(at_home))
            start, end = max(start, now), min(end, latest) if latest > now + _WIDEST_GAP else end
            end = max(start, min(end, start + USABLE * (errand.order.period.start - start)))
            gap = min(_WIDEST_GAP, (end - start) / (3 * max(1, len(at_home))))
            for _ in range(_DRAWS):
                errand.moment = moment = _RANDOM.uniform(start, end)
                if bisect(asks, moment - gap) == bisect(asks, moment + gap):
                    break
            if errand.spaced:
                insort(asks, errand.moment)
