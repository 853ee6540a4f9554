"""Protocol 3: tickets of this domain for a visitor's."""

from itertools import pairwise

from authority import clock
from authority.admission import rate_limits
from authority.issuance import bound_tickets
from authority.issuance.archive import archived_until
from authority.issuance.domains import lock_policy
from authority.issuance.spending import accept_ticket, earlier_spend, require_fresh, spend
from authority.node import LocalAuthority, counters
from authority.storage import compiled_sql
from authority.storage.transactions import atomic
from ltca.allocation import require_recorded, sign_ticket
from ltca.kinds import Assignment
from ltca.models import Exchange, Ticket
from vpki.encoding import wire
from vpki.errors import Code, Refusal
from vpki.hashes import digest, exchanged_ticket_ik, new_rnd
from vpki.limits import MAX_EXCHANGED_TICKETS
from vpki.profile import ORDINARY
from vpki.protocol import tickets
from vpki.protocol.messages import ExchangeRequest


def exchange_ticket(local: LocalAuthority, request: ExchangeRequest, now: int) -> list[Ticket]:
    """Returns the tickets in the order in which they were asked for."""
    opening = request.rnd, [each.target for each in request.tickets], request.skipped or b""
    foreign, leaves = accept_ticket(local, request.ticket, *opening, MAX_EXCHANGED_TICKETS)
    rate_limits.admit_ticket(local, foreign, now)
    foreign.require_hops(request.hops, request.hops_salt)
    asked = digest("exchange-request", wire.encode(request.tickets))
    exchange = earlier_spend(Exchange, local, foreign, asked)
    if exchange is None:
        bound_tickets.check(local, foreign, leaves)
        outer = foreign.claims.period
        require_fresh(local, outer, now)
        if request.hops >= (limit := tickets.hop_limit(local.directory)):
            raise Refusal(Code.POLICY, f"a ticket may pass through at most {limit} exchanges")
        station, theirs = Assignment(request.kind or ORDINARY), foreign.claims.station_kind
        mapped = None if foreign.claims.region else local.entry.takes(foreign.issuer, theirs)
        if station.kind not in (ORDINARY, mapped):
            detail = f"in {local.entry.domain}, a visitor of the kind {theirs} from"
            raise Refusal(Code.POLICY, f"{detail} {foreign.issuer.domain} is {mapped or ORDINARY}")
        periods = [wanted.period for wanted in request.tickets]
        for period in periods:
            if not outer.covers(period):
                raise Refusal(Code.POLICY, f"{period} is not inside the ticket's period, {outer}")
            local.entry.policy_at(period.start).check_ticket(period, now, clock.skew())
            require_recorded(local, period, now)
        for first, second in pairwise(sorted(periods)):
            if first.overlaps(second):
                raise Refusal(Code.OVERLAP, f"{first} overlaps {second}")
        issued = []
        with rate_limits.charging_for_waste(local, foreign, len(periods), now):
            for wanted, period in zip(request.tickets, periods, strict=True):
                rnd = new_rnd()
                ik = exchanged_ticket_ik(foreign.claims.ik, period, rnd)
                hops = request.hops + 1
                issued.append(sign_ticket(local, wanted.target, period, ik, rnd, hops, station))

        @atomic()
        def commit(record: Exchange) -> int:
            compiled_sql.insert(record)
            lock_policy(local, (period.start for period in periods), now)
            for ticket in issued:
                ticket.exchange = record
            Ticket.objects.bulk_create(issued)
            counters.count(local.pk, "tickets", now, len(issued))
            return archived_until(local)

        exchange = spend(Exchange(proof=leaves), local, foreign, request.rnd, asked, commit)
        bound_tickets.count(local, leaves, now)
    stored = Ticket.objects.filter(shard=exchange.shard, exchange=exchange)
    by_start = {ticket.start: ticket for ticket in stored}
    if len(by_start) < len(request.tickets):
        raise Refusal(Code.EXPIRED, "the tickets of this exchange have expired")
    return [by_start[wanted.start] for wanted in request.tickets]
