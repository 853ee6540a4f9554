"""Keeping pseudonyms for a time ahead, so that an outage does not take the vehicle off the air."""

import logging
from collections import defaultdict

from obu.clocks.gaps import first_gap
from obu.clocks.offsets import Source
from obu.network.discovery import Discovery
from obu.network.link import Link
from obu.store import Store
from obu.store.records import Order
from obu.supply.agenda import USABLE, Agenda
from obu.supply.ordering import FetchOptions, Ordering, Progress
from obu.supply.routes import Route
from obu.supply.shortfalls import explain
from vpki.errors import SecmaceError
from vpki.period import LAST_SECOND, Period
from vpki.policy import Policy

DEFAULT_STOCK = 3600
# Stock that is short is made up within this time, or a refill interval if that is less.
_CATCHING_UP = 600
_SECONDS_A_TICKET = 0.5
_LONGEST_WAIT = 5  # another process may change the store

log = logging.getLogger("obu")


class Stock:
    def __init__(
        self,
        store: Store,
        link: Link,
        discovery: Discovery,
        ordering: Ordering,
        options: FetchOptions,
        seconds: int,
    ) -> None:
        self._store, self._link, self._discovery = store, link, discovery
        self._ordering, self._options, self._wanted = ordering, options, seconds
        self._seconds, self.seconds = seconds, 0  # what is sought now, and what the policy allows
        self._progress, self._said = Progress(), defaultdict[str, str](str)
        self._agenda = Agenda(
            store, link, ordering, options, self._window, self._progress, open_ended=True
        )

    def keep(self) -> float:
        """Take the next step if it is due. Returns the seconds until it should be called again."""
        route, agenda = self._ordering.route(self._options), self._agenda
        policy = route.home.policy_at(self._link.now())
        self._say("kind", route.notice and f"This station goes as an ordinary one: {route.notice}")
        if route.notice and route.visited is None:
            self._discovery.look_again()
        # Not for weeks, since its operator can put that right.
        self._seconds = min(self._wanted, DEFAULT_STOCK) if route.notice else self._wanted
        allowed, lead = self._ahead(policy)
        self.seconds = allowed
        limit = f"The policy of {route.home.domain} allows a stock of {allowed} s"
        self._say("limit", limit if allowed < self._seconds else "")
        now, lead = self._link.now(), lead + round(self._link.offsets.of(Source.HOME))
        horizon = min(now + max(0, lead) + 1, LAST_SECOND)
        agenda.update(Period(now, horizon))
        if agenda.wait() == 0:
            self._step()
            return 0
        covered = [*self._ordering.taken(), *agenda.periods()]
        self._explain(route, Period(now, min(now + allowed + 1, horizon)), covered)
        following = first_gap(horizon - 1, covered)
        waits = [_LONGEST_WAIT, agenda.wait(), max(1, following - lead - self._link.clock())]
        return min(wait for wait in waits if wait is not None)

    def _ahead(self, policy: Policy) -> tuple[int, int]:
        """By how long before its start a ticket is held, and from how long before it is sought."""
        lead = min(self._seconds + policy.refill_interval, policy.max_advance)
        return max(0, lead - policy.refill_interval), lead

    def _window(self, order: Order, now: float, waiting: int) -> tuple[float, float]:
        """The same for every vehicle, whatever its clock and whenever it got its other tickets."""
        stock, lead = self._ahead(order.policy)
        offset = self._link.offsets.of(Source.ISSUER if order.ticket else Source.HOME)
        start, length = order.period.start - lead - offset, USABLE * (lead - stock)
        if now < start + length / 2:
            return start, start + length
        time = USABLE * min(order.policy.refill_interval, _CATCHING_UP)
        return now, now + max(time, waiting * _SECONDS_A_TICKET)

    def _step(self) -> None:
        got = self._progress.got = []
        try:
            failure = self._agenda.step()
        except SecmaceError as error:
            failure = error
        if failure:
            log.warning("Cannot get pseudonyms: %s. Trying again.", failure)
        if got:
            period = Period(got[0].period.start, got[-1].period.end)
            log.info("Got %d pseudonyms for %s.", len(got), period)

    def _explain(self, route: Route, wanted: Period, covered: list[Period]) -> None:
        """Say once why the present, or else the stock, lacks what nothing is under way for."""
        if route.hold.claims.refuses_before > wanted.start:
            self._discovery.look_again()  # an operator may lift it
        second, what = Period(wanted.start, wanted.start + 1), "The vehicle has no pseudonym"
        if not self._ordering.missing(second) or any(map(second.overlaps, self._agenda.periods())):
            gap = first_gap(wanted.start, covered)
            if gap >= wanted.end:
                return self._say("shortfall", "")
            second, what = Period(gap, gap + 1), "The stock falls short"
        directory = self._discovery.at_hand().directory
        cause = explain([second], route, directory, self._store, self._progress.limit).cause
        return self._say("shortfall", f"{what}: {cause}")

    def _say(self, topic: str, warning: str) -> None:
        if warning and warning != self._said[topic]:
            log.warning("%s.", warning)
        self._said[topic] = warning
