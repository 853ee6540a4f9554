"""Planning tickets, and sending each to a PCA that can serve it."""

import dataclasses
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

from msgspec.structs import replace

from obu.clocks import Pause
from obu.clocks.gaps import gaps
from obu.clocks.offsets import Source
from obu.credentials.enrolment import Enrolment
from obu.credentials.starting_over import is_revoked_ticket
from obu.network.discovery import Discovery
from obu.network.link import Link
from obu.network.outages import Outages, must_wait, next_asked
from obu.store import Store
from obu.store.records import Held, Obstacle, Order, SpentTicket
from obu.supply.orders import Orders
from obu.supply.planning import Planner, has_kind
from obu.supply.revising import unexpired
from obu.supply.routes import Route, find_route
from obu.supply.shortfalls import describe_freeze
from vpki.directory import Directory
from vpki.directory.entries import TAKES_BATCHES, VerifiedEntry
from vpki.errors import BadAnswer, Code, Refusal, SecmaceError, Unreachable
from vpki.formats.base import Pseudonym
from vpki.period import LAST_SECOND, Period, show_time
from vpki.profile import ORDINARY

AS_ORDINARY = "with --kind ordinary it goes as an ordinary station"
_NOT_URGENT = 3600
_FEWEST_BATCHED, _MOST_BATCHED = 4, 100  # a slow HSM must sign them all within the clocks' skew


@dataclass(frozen=True, slots=True)
class FetchOptions:
    domain: str | None = None
    pca: str | None = None
    lifetime: int | None = None
    pad: int = 0
    kind: str | None = None  # by default the station's own


@dataclass
class Progress:
    """What one call has got, and what has gone wrong."""

    got: list[Pseudonym] = field(default_factory=list)
    failed: dict[str, SecmaceError] = field(default_factory=dict)  # by the authority's id
    error: SecmaceError | None = None  # what kept the rest from being tried
    limit: Refusal | None = None  # why the plan stops short


class Ordering:
    def __init__(
        self,
        store: Store,
        link: Link,
        discovery: Discovery,
        enrolment: Enrolment,
        orders: Orders,
        outages: Outages,
    ) -> None:
        self._store, self._link, self._discovery = store, link, discovery
        self._enrolment, self._orders, self._outages = enrolment, orders, outages
        self._singly = Pause(link.clocks)

    def route(self, options: FetchOptions) -> Route:
        home = self._enrolment.require().ltca
        kind = None if options.kind == ORDINARY else options.kind or self._enrolment.kind()

        def find(directory: Directory) -> Route:
            route = find_route(directory, home, options.domain, options.pca, kind)
            if route.notice and options.kind:
                raise Refusal(Code.UNTRUSTED, f"{route.notice}; {AS_ORDINARY}")
            return route

        return self._discovery.using(find)

    def taken(self) -> list[Period]:
        """Pseudonyms lie inside their tickets, so keeping tickets apart keeps them apart."""
        tickets = [x.period for x in self._store.all(SpentTicket)]
        tickets += [x.period for x in self._store.all(Obstacle)]
        return tickets + [order.period for order in self._store.all(Order)]

    def missing(self, wanted: Period) -> list[Period]:
        held = (held.pseudonym.period for held in self._store.all(Held) if not held.revoked)
        return [gap for gap in gaps(wanted, held) if gap.end > self._link.now()]

    def unfinished(self) -> list[Order]:
        """The stored orders that can still bring something, in order of time."""
        now, orders = self._link.now(), self._store.all(Order)
        live = [
            order
            for order in orders
            if order.period.end > now
            and not (order.ticket and must_wait(order, self._discovery.at_hand().directory))
        ]
        return sorted(live, key=lambda order: order.period)

    def plan(
        self,
        options: FetchOptions,
        wanted: Period,
        progress: Progress,
        planned: Sequence[Period] = (),
        *,
        open_ended: bool = False,
    ) -> Iterator[Order]:
        route, ltc = self.route(options), self._enrolment.require_valid()
        if options.pca:  # the others only stand in while it cannot be asked
            route = dataclasses.replace(route, spares=())
        # By the LTCA's time, unless the caller wants a slot that is the present one here.
        now = min(self._link.offsets.now(Source.HOME), max(self._link.now(), wanted.start))
        planner = Planner(route, ltc.id, now, options.lifetime, options.pad, open_ended)
        held = route.hold.claims.refuses_before
        taken = [*self.taken(), *planned, *([Period(0, held)] if held else [])]
        progress.limit = None
        try:
            for order in planner.orders(wanted, taken):
                if order.period.end > ltc.period.end:
                    end = show_time(ltc.period.end)
                    detail = f"the LTC ends at {end}; `secmace-obu renew` gets a later one"
                    raise Refusal(Code.OUTLIVES_ISSUER, detail)
                yield order
        except Refusal as refusal:
            progress.limit = refusal

    def place(
        self, order: Order, options: FetchOptions, wanted: Period | None, progress: Progress
    ) -> bool:
        """Returns whether the plan still holds. A failure that another PCA may spare is noted."""
        if not (route := self.route(options)).fits(order) or self._is_overtaken(route, [order]):
            return False
        order = self._directed(order, route, progress)
        try:
            progress.got += self._orders.place(order, wanted)
        except (Refusal, BadAnswer, Unreachable) as error:
            self._plan_again(order, error, options, progress)
            return False
        return True

    def batch(self, orders: Iterable[Order]) -> list[Order]:
        """Those whose tickets are worth getting in one call, as many as it takes.

        A ticket names its target for good, so one that is needed soon waits for its turn.
        """
        later, directory = self._link.now() + _NOT_URGENT, self._discovery.at_hand().directory
        able = [order for order in orders if not order.ticket and order.period.start >= later]
        able = [x for x in able if _call(x) == _call(able[0])][:_MOST_BATCHED]
        ltca = directory.entries.get(able[0].issuer) if able else None
        takes = ltca and TAKES_BATCHES in ltca.claims.features and not self._singly.left()
        return able if takes and len(able) >= _FEWEST_BATCHED else []

    def get_tickets(self, batch: list[Order], options: FetchOptions, progress: Progress) -> bool:
        """They are then stored, to be resumed. Returns whether the plan still holds."""
        route, stored = self.route(options), {order.id: order for order in self._store.all(Order)}
        taken = self.taken()
        planned = [x for x in batch if x.id not in stored]
        if not all(route.fits(x) and not any(map(x.period.overlaps, taken)) for x in planned):
            return False
        if self._is_overtaken(route, planned):
            return False
        orders = [stored.get(x.id) or self._directed(x, route, progress) for x in batch]
        orders = [x for x in orders if _call(x) == _call(orders[0]) and not x.ticket]
        new = iter(self._orders.bind([x for x in orders if x.id not in stored])[0])
        orders = [x if x.id in stored else next(new) for x in orders]
        try:
            failures = self._orders.tickets.get_many(orders) if orders else []
        except Refusal as refusal:
            if refusal.code != Code.NOT_FOUND:
                raise
            self._singly.restart(_NOT_URGENT)  # a proxy or a replica does not know the route
            for order in orders:
                self._store.commit(self._orders.tickets.get(order))
            return False
        for order, error in failures:
            self._plan_again(order, error, options, progress)
        return not failures and len(orders) == len(batch)

    def _plan_again(
        self, order: Order, error: SecmaceError, options: FetchOptions, progress: Progress
    ) -> None:
        """Or raise `error`, if a new plan would fare no better."""
        code = error.code if isinstance(error, Refusal) else None
        if isinstance(error, Refusal) and code == Code.OVERLAP:
            self._store.commit(_obstacle(error, order.period))
        elif code == Code.WRONG_KIND and not options.kind and self._enrolment.kind() != order.kind:
            self._discovery.refresh(self._discovery.known())  # its kind may be a new one
        elif not (is_revoked_ticket(error) or self._note(error, order.period, progress)):
            raise error

    def resume(self, order: Order, wanted: Period | None, progress: Progress) -> bool:
        """Returns whether it is finished. One that is given up leaves its period to another."""
        try:
            progress.got += self._orders.resume(order, wanted)
        except (Refusal, BadAnswer, Unreachable) as error:
            left = self._store.get(Order, order.id)
            if not self._note(error, order.period, progress) and left:
                progress.failed[next_asked(left)] = error
            return False
        return True

    def is_stuck(self, order: Order) -> bool:
        return self._outages.is_down(next_asked(order))

    def finish_renewal(self) -> None:
        """The LTCA may already have put a new LTC in the place of the one held."""
        if self._enrolment.is_renewing():
            with suppress(Refusal, BadAnswer):
                self._enrolment.renew(keep_old=True)

    def _note(self, error: SecmaceError, period: Period, progress: Progress) -> bool:
        """Whether a ticket for `period` is now left waiting for its target."""
        left = [x for x in self._store.all(Order) if x.ticket and x.period.overlaps(period)]
        directory = self._discovery.at_hand().directory
        down = [order.target for order in left if self._outages.is_down(order.target)]
        progress.failed |= dict.fromkeys(down, error)
        return bool(down) or any(must_wait(order, directory) for order in left)

    def _is_overtaken(self, route: Route, orders: Sequence[Order]) -> bool:
        """Whether new orders were planned by a foreign policy that no longer holds for them."""
        visited, discovery = route.visited, self._discovery
        if not (visited and orders and discovery.takes_bound(visited.id)):
            return False
        return discovery.learn_policy(visited, max(order.period.end for order in orders))

    def _binding(self, route: Route, pcas: list[VerifiedEntry]) -> list[VerifiedEntry]:
        """Where a domain requires bound tickets, only those that take them will do."""
        strict = [x for x in (route.home, route.visited) if x and x.claims.needs_bound_tickets]
        takes = self._discovery.takes_bound
        able = [pca for pca in pcas if not strict or takes(pca.id)]
        if route.visited and route.home in strict and not takes(route.visited.id):
            able, pcas = [], [route.visited]
        if not able:
            detail = f"{strict[0].name} requires bound tickets, which {pcas[0].name} does not take"
            raise Refusal(Code.POLICY, detail)
        return able

    def _directed(self, order: Order, route: Route, progress: Progress) -> Order:
        """The order as it is best placed now, which may be long after it was planned."""
        parts = order.exchanged or (order,)
        if order.period.start < route.hold.claims.refuses_before:
            raise Refusal(Code.POLICY, describe_freeze(route.hold))
        for ltca in filter(None, (route.home, route.visited)):
            self._outages.choose([ltca], progress.failed)
        able = [pca for pca in (route.pca, *route.spares) if _can_serve(pca, route, parts)]
        if not able:
            raise Refusal(Code.POLICY, f"no PCA of this format can serve {order.period}")
        able = self._binding(route, able)
        pca = self._outages.choose(able, progress.failed)
        parts = tuple(replace(part, target=pca.id) for part in parts)
        order = replace(order, exchanged=parts) if order.exchanged else parts[0]
        order = unexpired(order, self._link.earliest_now(Source.HOME))
        return replace(order, ltc=self._enrolment.require_valid().id)


def _call(order: Order) -> tuple[object, ...]:
    return order.ltc, order.policy, order.target, order.kind, order.is_own_kind


def _can_serve(pca: VerifiedEntry, route: Route, parts: Sequence[Order]) -> bool:
    last = parts[-1].slots[-1]
    outlasts = last.end <= pca.certificate_at(last.start).period.end
    issues = has_kind(pca, route.visited or route.home, route.local_kind, last)
    return outlasts and issues and pca.claims.refuses_before <= parts[0].period.start


def _obstacle(refusal: Refusal, asked: Period) -> Obstacle:
    start, end, until = (refusal.extra.get(name) for name in ("start", "end", "until"))
    whole = isinstance(until, int)
    end = until if whole else end
    period = asked
    if isinstance(start, int) and isinstance(end, int) and 0 <= start < end <= LAST_SECOND:
        period = Period(start, end) if Period(start, end).overlaps(asked) else asked
    return Obstacle(str(period), period, whole)


Wish = FetchOptions  # its released name
