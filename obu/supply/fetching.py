"""Getting pseudonyms for a period: finish what is under way, then order the rest."""

import logging
import time
from collections.abc import Sequence
from contextlib import suppress

from obu.clocks import Pause
from obu.credentials.enrolment import Enrolment
from obu.network.discovery import Discovery
from obu.network.link import Link
from obu.network.outages import next_asked
from obu.store import Store
from obu.store.records import Order
from obu.supply.agenda import Agenda
from obu.supply.ordering import AS_ORDINARY, FetchOptions, Ordering, Progress
from obu.supply.orders import Orders
from obu.supply.planning import order_for
from obu.supply.revising import refill_of, unexpired
from obu.supply.routes import find_route
from obu.supply.shortfalls import Postponed, describe_freeze, explain
from vpki.directory import Directory
from vpki.errors import BadAnswer, Code, Refusal, SecmaceError, Unreachable
from vpki.formats.base import Pseudonym
from vpki.keys import Signer
from vpki.limits import MAX_KEYS
from vpki.period import DAY, Period, show_time
from vpki.policy import Refill

# A period that began this recently is taken as it is, so that "from now" means one thing.
_MOMENT = 5
_MOST_PLANS = 2000
LONGEST_SPREAD = 7 * DAY
_PASSING = (Code.RATE_LIMITED, Code.CLOCK_SKEW, Code.POLICY)

log = logging.getLogger("obu")


class Supply:
    def __init__(
        self,
        store: Store,
        link: Link,
        discovery: Discovery,
        enrolment: Enrolment,
        orders: Orders,
        ordering: Ordering,
    ) -> None:
        self._store, self._link, self._discovery = store, link, discovery
        self._enrolment, self._orders, self._ordering = enrolment, orders, ordering

    def fetch(self, period: Period, options: FetchOptions, spread: float = 0) -> list[Pseudonym]:
        now = self._link.now()
        if period.end <= now:
            detail = f"the period ended at {show_time(period.end)}, by this unit's clock"
            raise Refusal(Code.EXPIRED, detail)
        if options.pad < 0:
            raise Refusal(Code.MALFORMED, "the padding cannot be negative")
        if not 0 <= spread <= LONGEST_SPREAD:
            raise Refusal(Code.MALFORMED, f"the spread must be 0 to {LONGEST_SPREAD:,} seconds")
        wanted = period if period.start >= now - _MOMENT else Period(now, period.end)
        self._enrolment.require()
        progress, time_left = Progress(), Pause(self._link.clocks, spread)

        def cover(_: Directory) -> None:
            progress.error, progress.failed = None, {}
            if spread:
                self._spread_out(wanted, options, progress, time_left)
            else:
                with self._store.exclusive():
                    self._at_once(wanted, options, progress)
            if progress.got and (notice := self._ordering.route(options).notice):
                log.warning("This station goes as an ordinary one: %s.", notice)
            self._require_covered(wanted, options, progress)

        if self._ordering.missing(wanted):
            self._discovery.using(cover)
        return sorted(progress.got, key=lambda pseudonym: pseudonym.period)

    def _at_once(self, wanted: Period, options: FetchOptions, progress: Progress) -> None:
        ordering = self._ordering
        ordering.finish_renewal()
        ordering.route(options)  # a wrong name is said before anything is spent
        for order in ordering.unfinished():
            due = order.period.overlaps(wanted) or ordering.is_stuck(order)
            if due and next_asked(order) not in progress.failed:
                ordering.resume(order, wanted, progress)
        try:
            for _ in range(_MOST_PLANS):
                if self._place_all(wanted, options, progress):
                    return
        except Unreachable as error:
            progress.error = error

    def _place_all(self, wanted: Period, options: FetchOptions, progress: Progress) -> bool:
        """Returns whether the plan held. A PCA gets many tickets only once it has served one."""
        ordering = self._ordering
        self._check_route(options)  # the station may just have learnt its kind
        plan = list(ordering.plan(options, wanted, progress))
        while plan:
            if not ordering.place(plan.pop(0), options, wanted, progress):
                return False
            while plan and (batch := ordering.batch(plan)) and batch[0] is plan[0]:
                try:
                    holds = ordering.get_tickets(batch, options, progress)
                finally:  # some may have their tickets, whatever became of the others
                    stored = [self._store.get(Order, order.id) for order in batch]
                    issued = [order for order in stored if order and order.ticket]
                    spent = all(ordering.resume(order, wanted, progress) for order in issued)
                if not (holds and spent):
                    return False
                del plan[: len(batch)]
        return True

    def _check_route(self, options: FetchOptions) -> None:
        """At home, a station that cannot go as itself is set up wrongly."""
        if self._ordering.route(options).notice:  # that must not rest on an old directory
            with suppress(SecmaceError):
                self._discovery.refresh(self._discovery.known())
        if (route := self._ordering.route(options)).notice and route.visited is None:
            raise Refusal(Code.UNTRUSTED, f"{route.notice}; {AS_ORDINARY}")

    def _spread_out(
        self, wanted: Period, options: FetchOptions, progress: Progress, time_left: Pause
    ) -> None:
        def window(_: Order, now: float, __: int) -> tuple[float, float]:
            return now, now + time_left.left() * 0.98

        with self._store.exclusive():
            self._ordering.finish_renewal()
        self._check_route(options)
        agenda = Agenda(self._store, self._link, self._ordering, options, window, progress)
        while True:
            agenda.update(wanted)
            wait = agenda.wait()
            if wait is None:
                progress.error = None
            if wait is None or (progress.error and wait > time_left.left()):
                return
            if wait:
                time.sleep(min(wait, _MOMENT))
                continue
            try:
                progress.error = agenda.step() or progress.error
            except (Refusal, BadAnswer, Unreachable) as error:
                if isinstance(error, Refusal) and error.code not in _PASSING:
                    raise
                progress.error = error

    def _require_covered(self, wanted: Period, options: FetchOptions, progress: Progress) -> None:
        missing = self._ordering.missing(wanted)
        if not missing:
            return
        got = sorted(progress.got, key=lambda pseudonym: pseudonym.period)
        waiting = [
            progress.failed[next_asked(order)]
            for order in self._ordering.unfinished()
            if next_asked(order) in progress.failed and order.period.overlaps(wanted)
        ]
        failure: SecmaceError | None = next(iter(waiting), progress.error)
        if isinstance(failure, Unreachable) and got:
            cause = f"{failure}; a later fetch, or `run`, finishes that"
            raise Postponed(Code.UNAVAILABLE, cause, missing, got) from failure
        if failure:
            raise failure
        route, directory = self._ordering.route(options), self._discovery.at_hand().directory
        raise explain(missing, route, directory, self._store, progress.limit, got)

    def acquire(
        self, refill: Refill, pca: str | None, keys: Sequence[Signer] | None, skew: int
    ) -> list[Pseudonym]:
        _check_refill(refill, keys)
        self._ordering.finish_renewal()
        for order in self._store.all(Order):
            if order.period == refill.ticket and order.ltc and not order.exchanged:
                return self._orders.resume(order, order.period)
        for taken in self._ordering.taken():
            if taken.overlaps(refill.ticket):
                detail = f"this vehicle already has a ticket for {taken}"
                raise Refusal(Code.OVERLAP, detail, start=taken.start, end=taken.end)
        self._enrolment.require()

        def plan(directory: Directory) -> Order:
            ltc, start = self._enrolment.require_valid(), refill.ticket.start
            route, now = find_route(directory, ltc.ltca, ltc.ltca, pca), self._link.now()
            if start < route.hold.claims.refuses_before:
                raise Refusal(Code.POLICY, describe_freeze(route.hold))
            able = (x for x in (route.pca, *route.spares) if x.claims.refuses_before <= start)
            order = order_for(refill, route.home, next(able), ltc.id)
            route.home.policy_at(start).check_refill(refill_of(unexpired(order, now)), now, skew)
            return order

        return self._orders.place(self._discovery.using(plan), refill.ticket, keys)


def _check_refill(refill: Refill, keys: Sequence[Signer] | None) -> None:
    """What the PCA would refuse only after the ticket was issued."""
    if refill.lifetime < 1 or not refill.ticket.covers(refill.pseudonyms):
        raise Refusal(Code.POLICY, "the pseudonyms must have a lifetime and lie inside the ticket")
    if refill.count > MAX_KEYS:
        raise Refusal(Code.TOO_MANY, f"one request takes at most {MAX_KEYS} keys")
    if keys is not None and len(keys) != refill.count:
        raise Refusal(Code.MALFORMED, f"the refill takes exactly {refill.count} different keys")
