"""Getting pseudonyms for a period: finish what is under way, then order the rest."""

from collections.abc import Sequence
from contextlib import suppress

from obu.discovery import Discovery
from obu.enrolment import Enrolment
from obu.link import Link
from obu.orders import Orders
from obu.planning import Planner, gaps, order_for
from obu.records import Held, Order, SpentTicket
from obu.revising import refill_of, unexpired
from obu.routes import Route, find_route
from obu.store import Store
from vpki.directory import Directory
from vpki.errors import BadAnswer, Code, Refusal
from vpki.formats.base import Pseudonym
from vpki.keys import Signer
from vpki.limits import MAX_KEYS
from vpki.period import LAST_SECOND, Period, show_time
from vpki.policy import Refill

# A period that began this recently is taken as it is, so that "from now" means one thing.
_MOMENT = 5
_MOST_OBSTACLES = 2000


class Uncovered(Refusal):
    """No pseudonym can be had for `periods`. Those for the rest of the request are held."""

    def __init__(self, code: str, cause: str, periods: Sequence[Period]) -> None:
        more = f" and {len(periods) - 1} more periods" if len(periods) > 1 else ""
        super().__init__(code, f"no pseudonym can be had for {periods[0]}{more}: {cause}")
        self.periods = periods


class Supply:
    def __init__(
        self, store: Store, link: Link, discovery: Discovery, enrolment: Enrolment, orders: Orders
    ) -> None:
        self._store, self._link, self._discovery = store, link, discovery
        self._enrolment, self._orders = enrolment, orders

    def route(self, domain: str | None, pca: str | None) -> Route:
        home = self._enrolment.require().ltca
        return self._discovery.using(lambda directory: find_route(directory, home, domain, pca))

    def fetch(
        self, period: Period, domain: str | None, pca: str | None, lifetime: int | None, pad: int
    ) -> list[Pseudonym]:
        now = self._link.now()
        if period.end <= now:
            raise Refusal(Code.EXPIRED, f"the period ended at {show_time(period.end)}")
        if pad < 0:
            raise Refusal(Code.MALFORMED, "the padding cannot be negative")
        wanted = period if period.start >= now - _MOMENT else Period(now, period.end)
        self._enrolment.require()
        if not self._missing(wanted):
            return []
        self._finish_renewal()
        got: list[Pseudonym] = []
        earlier, obstacles = self._taken(), list[Period]()

        def cover(directory: Directory) -> Route:
            ltc = self._enrolment.require()
            route = find_route(directory, ltc.ltca, domain, pca)
            got.extend(self._resume(wanted))
            while True:
                planner = Planner(route, ltc.id, self._link.now(), lifetime, pad)
                try:
                    for order in planner.plan(wanted, self._taken() + obstacles):
                        got.extend(self._orders.place(order, wanted))
                except Refusal as refusal:
                    if refusal.code != Code.OVERLAP or len(obstacles) == _MOST_OBSTACLES:
                        raise
                    obstacles.append(_in_the_way(refusal, order.period))
                else:
                    return route

        route = self._discovery.using(cover)
        if missing := self._missing(wanted):
            raise _uncovered(missing, route, earlier + obstacles)
        return sorted(got, key=lambda pseudonym: pseudonym.period)

    def acquire(
        self, refill: Refill, pca: str | None, keys: Sequence[Signer] | None, skew: int
    ) -> list[Pseudonym]:
        _check_refill(refill, keys)
        self._finish_renewal()
        for order in self._store.all(Order):
            if order.period == refill.ticket and order.ltc and not order.exchanged:
                return self._orders.resume(order, order.period)
        for taken in self._taken():
            if taken.overlaps(refill.ticket):
                detail = f"this vehicle already has a ticket for {taken}"
                raise Refusal(Code.OVERLAP, detail, start=taken.start, end=taken.end)
        ltc = self._enrolment.require()

        def plan(directory: Directory) -> Order:
            route, now = find_route(directory, ltc.ltca, ltc.ltca, pca), self._link.now()
            order = order_for(refill, route.home, route.pca, ltc.id)
            policy = route.home.policy_at(refill.ticket.start)
            policy.check_refill(refill_of(unexpired(order, now)), now, skew)
            return order

        return self._orders.place(self._discovery.using(plan), refill.ticket, keys)

    def _finish_renewal(self) -> None:
        """The LTCA may already have put a new LTC in the place of the one held."""
        if self._enrolment.is_renewing():
            with suppress(Refusal, BadAnswer):
                self._enrolment.renew()

    def _resume(self, wanted: Period) -> list[Pseudonym]:
        got = []
        for order in sorted(self._store.all(Order), key=lambda order: order.period):
            if order.period.overlaps(wanted) and order.period.end > self._link.now():
                try:
                    got += self._orders.resume(order, wanted)
                except Refusal:
                    # One that was given up leaves its period to be ordered anew.
                    if any(order.period.overlaps(x.period) for x in self._store.all(Order)):
                        raise
        return got

    def _taken(self) -> list[Period]:
        """Pseudonyms lie inside their tickets, so keeping tickets apart keeps them apart."""
        spent = [ticket.period for ticket in self._store.all(SpentTicket)]
        return spent + [order.period for order in self._store.all(Order)]

    def _missing(self, wanted: Period) -> list[Period]:
        held = (held.pseudonym.period for held in self._store.all(Held))
        return [gap for gap in gaps(wanted, held) if gap.end > self._link.now()]


def _check_refill(refill: Refill, keys: Sequence[Signer] | None) -> None:
    """What the PCA would refuse only after the ticket was issued."""
    if refill.lifetime < 1 or not refill.ticket.covers(refill.pseudonyms):
        raise Refusal(Code.POLICY, "the pseudonyms must have a lifetime and lie inside the ticket")
    if refill.count > MAX_KEYS:
        raise Refusal(Code.TOO_MANY, f"one request takes at most {MAX_KEYS} keys")
    if keys is not None and len(keys) != refill.count:
        raise Refusal(Code.MALFORMED, f"the refill takes exactly {refill.count} different keys")


def _in_the_way(refusal: Refusal, asked: Period) -> Period:
    start, end = refusal.extra.get("start"), refusal.extra.get("end")
    if isinstance(start, int) and isinstance(end, int) and 0 <= start < end <= LAST_SECOND:
        named = Period(start, end)
        if named.overlaps(asked):
            return named
    return asked


def _uncovered(missing: Sequence[Period], route: Route, taken: Sequence[Period]) -> Uncovered:
    first, home, visited = missing[0], route.home, route.visited
    needed = first
    if visited and (policy := visited.policy_at(first.start)).kind == "P3":
        needed = Period(policy.cell(first.start).start, first.end)
    if visited is None or any(needed.overlaps(period) for period in taken):
        return Uncovered(Code.OVERLAP, "an earlier ticket of this vehicle is in the way", missing)
    cause = (
        f"no interval of {visited.domain} ({visited.policy_at(first.start)}) fits inside a "
        f"ticket of {home.domain} ({home.policy_at(first.start)})"
    )
    return Uncovered(Code.POLICY, cause, missing)
