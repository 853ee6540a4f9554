"""Which tickets to ask for. A second that a ticket covers in vain is lost, so none is left over."""

import random
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

from obu.clocks.gaps import first_gap as first_gap
from obu.clocks.gaps import gaps as gaps
from obu.store.records import Order
from obu.supply.routes import Route
from vpki.directory.entries import VerifiedEntry
from vpki.errors import Code, Refusal
from vpki.hashes import new_rnd
from vpki.limits import MAX_EXCHANGED_TICKETS, MAX_KEYS
from vpki.period import CLOCK_SKEW, LAST_SECOND, Period
from vpki.policy import Refill, next_boundary
from vpki.profile import ORDINARY

_MOST_SECONDS = 0xFFFF  # IEEE 1609.2 writes a longer validity in minutes
_RANDOM = random.SystemRandom()


def order_for(
    refill: Refill, ltca: VerifiedEntry, pca: VerifiedEntry, ltc: str = "", kind: str | None = None
) -> Order:
    """Refuses now what the PCA would refuse when the ticket is no longer to be had for another."""
    for slot in refill.slots:
        pca.certificate_at(slot.start).require_to_outlast(slot)
    if kind and not has_kind(pca, ltca, kind, refill.slots[-1]):
        raise Refusal(Code.POLICY, f"the next key of {pca.name} does not have the kind {kind}")
    return Order(
        new_rnd().hex(),
        issuer=ltca.id,
        target=pca.id,
        period=refill.ticket,
        policy=ltca.policy_at(refill.ticket.start),
        ltc=ltc,
        pseudonyms=refill.pseudonyms,
        lifetime=refill.lifetime,
        kind=kind or ORDINARY,
        is_own_kind=bool(kind and ltc),
    )


def has_kind(pca: VerifiedEntry, ltca: VerifiedEntry, kind: str, slot: Period) -> bool:
    if kind == ORDINARY:
        return True
    profile = pca.issuer(pca.certificate_at(slot.start)).profile
    return profile.kind(pca.takes(ltca, kind) or "") is not None


@dataclass(frozen=True)
class Planner:
    route: Route
    ltc: str
    now: int
    lifetime: int | None = None
    pad: int = 0
    open_ended: bool = False  # the trip's end is not known, so P1 asks for Γ at a time

    def plan(self, wanted: Period, taken: Sequence[Period]) -> list[Order]:
        return list(self.orders(wanted, taken))

    def orders(self, wanted: Period, taken: Sequence[Period]) -> Iterator[Order]:
        """Home tickets for as much of `wanted` as can be had, given those already `taken`.

        Where an authority would refuse all the rest, so does this.
        """
        for room in gaps(Period(0, LAST_SECOND), taken):
            start, end = max(wanted.start, room.start), min(wanted.end, room.end)
            while start < end and self.now < end:
                self._require_within_reach(self.route.home, start)
                stop = end
                if self.open_ended:
                    policy = self.route.home.policy_at(start)
                    step = policy.refill_interval if policy.kind == "P1" else 1
                    stop = min(room.end, start + step)
                order = self._order(Period(start, stop), room)
                if order is None:
                    start = self._next_chance(start)
                    continue
                yield order
                start = order.period.end
                if start < end:
                    room = Period(start, room.end)

    def _order(self, wanted: Period, room: Period) -> Order | None:
        home, visited = self.route.home, self.route.visited
        own, local = self.route.own_kind, self.route.local_kind
        if visited is None:
            refill = self._fit(home, wanted, room, self.lifetime, self.pad)
            return self._at_a_pca(refill, home, self.ltc, own) if refill else None
        for ticket in self._home_tickets(visited, wanted, room):
            refills = self.fill(visited, ticket, wanted)
            if any(refill.ticket.overlaps(wanted) for refill in refills):
                return Order(
                    new_rnd().hex(),
                    issuer=home.id,
                    target=visited.id,
                    period=ticket,
                    policy=home.policy_at(ticket.start),
                    ltc=self.ltc,
                    exchanged=tuple(self._at_a_pca(each, visited, "", local) for each in refills),
                    pseudonyms=ticket,
                    lifetime=ticket.length,
                    kind=own or ORDINARY,
                    is_own_kind=own is not None,
                )
        return None

    def _at_a_pca(self, refill: Refill, ltca: VerifiedEntry, ltc: str, kind: str | None) -> Order:
        """A long stock may outlast the first PCA's certificate, and not another's."""
        refusals = []
        for pca in (self.route.pca, *self.route.spares):
            try:
                return order_for(refill, ltca, pca, ltc, kind)
            except Refusal as refusal:
                refusals.append(refusal)
        raise refusals[0]

    def _fit(
        self, ltca: VerifiedEntry, wanted: Period, room: Period, lifetime: int | None, pad: int = 0
    ) -> Refill | None:
        """The ticket inside `room` that covers the start of `wanted`, if the policy has one."""
        policy = ltca.policy_at(wanted.start)
        usual = policy.next_refill(wanted, self.now, lifetime)
        if policy.kind == "P3":
            cell = usual.ticket
            if cell.end <= self.now or not room.covers(cell):
                return None
            return policy.next_refill(Period(max(cell.start, self.now), cell.end), self.now)
        shortest = policy.refill_interval if policy.kind == "P2" else 1
        longest = min(policy.max_ticket_lifetime, MAX_KEYS * usual.lifetime)
        changes = [scheduled.since for scheduled in ltca.claims.policies[1:]]
        floor = max([room.start, *(time for time in changes if time <= wanted.start)])
        ceiling = min([room.end, *(time for time in changes if time > wanted.start)])
        if ceiling - floor < shortest:  # the policy changes too soon, so run on into the next
            end = next_boundary([ltca.policy_at(floor + shortest)], floor + shortest)
            start = floor
            if end > room.end or end - start > longest:
                return None
        else:
            pad = min(pad, longest - usual.ticket.length)
            before = _RANDOM.randint(0, pad)
            end = min(ceiling, usual.ticket.end + pad - before)
            start = max(floor, min(wanted.start - before, end - shortest))
            end = max(end, start + shortest)
            # A rest too short for a ticket of its own joins this one.
            if ceiling - end < shortest and ceiling - start <= longest:
                end = ceiling
            if self.now < start < floor + shortest and end - floor <= longest:
                start = floor
        first = max(start, min(self.now, wanted.start))
        if policy.kind == "P1" and (last := (end - first) % usual.lifetime) > _MOST_SECONDS:
            end -= last % 60
        return Refill(Period(start, end), Period(first, end), usual.lifetime)

    def _home_tickets(
        self, visited: VerifiedEntry, wanted: Period, room: Period
    ) -> Iterator[Period]:
        """Home tickets to exchange, best first: those that end where a foreign one can."""
        home, abroad = self.route.home, visited.policy_at(wanted.start)
        most = (MAX_EXCHANGED_TICKETS - 2) * abroad.refill_interval
        wanted = Period(wanted.start, min(wanted.end, wanted.start + most))
        native = self._fit(home, wanted, room, None, self.pad)
        if native and home.policy_at(wanted.start).kind == "P3":
            yield native.ticket
        elif native and (first := self._fit(visited, wanted, room, self.lifetime)):
            start = min(native.ticket.start, first.ticket.start)
            end = max(native.ticket.end, first.ticket.end)
            policy = visited.policy_at(end - 1)
            last = policy.cell(end - 1) if policy.kind == "P3" else Period(end - 1, end)
            for stop in (last.end, last.start, first.ticket.end):
                with suppress(Refusal):
                    ticket = Period(start, stop)
                    home.policy_at(start).check_ticket(ticket, self.now, CLOCK_SKEW)
                    if room.covers(ticket):
                        yield ticket

    def fill(self, visited: VerifiedEntry, ticket: Period, wanted: Period) -> list[Refill]:
        """Foreign tickets for all that is left of a home ticket, which is exchanged only once."""
        refills: list[Refill] = []
        floor, start = ticket.start, max(ticket.start, min(self.now, wanted.start))
        while start < ticket.end and len(refills) < MAX_EXCHANGED_TICKETS:
            needed = start < wanted.end or ticket.start > self.now
            if not needed and start > self.now + visited.policy_at(start).max_advance:
                break  # waiting until the rest is within reach would lose what is wanted now
            self._require_within_reach(visited, start)
            rest, room = Period(start, ticket.end), Period(floor, ticket.end)
            if refill := self._fit(visited, rest, room, self.lifetime):
                refills.append(refill)
                floor = start = refill.ticket.end
            else:
                start = self._next_chance(start)
        return refills

    def _next_chance(self, time: int) -> int:
        """The next second at which a grid or a policy begins anew."""
        chances = [LAST_SECOND]
        for ltca in filter(None, (self.route.home, self.route.visited)):
            chances += [s.since for s in ltca.claims.policies if s.since > time]
            if (policy := ltca.policy_at(time)).kind == "P3":
                chances.append(policy.cell(time).end)
        return min(chances)

    def _require_within_reach(self, ltca: VerifiedEntry, start: int) -> None:
        advance = ltca.policy_at(start).max_advance
        if start > self.now + advance:
            detail = f"in {ltca.domain} a ticket may start at most {advance} s ahead"
            raise Refusal(Code.POLICY, detail)
