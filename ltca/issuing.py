"""Protocols 1 and 3: tickets for this domain's vehicles, and for visitors."""

from itertools import pairwise

from django.db import connection

from authority import clock
from authority.admission import rate_limits
from authority.issuance.archive import archived_until
from authority.issuance.domains import lock_policy
from authority.issuance.spending import (
    accept_ticket,
    earlier_spend,
    require_fresh,
    spend,
)
from authority.node import LocalAuthority, counters
from authority.storage import compiled_sql
from authority.storage.transactions import atomic
from ltca import archive
from ltca.allocation import allocate, require_recorded, sign_ticket
from ltca.models import Exchange, Ticket, shard_of_vehicle
from ltca.vehicle_limits import note_overlap
from vehicles.models import Ltc
from vpki.encoding import wire
from vpki.errors import Code, Refusal
from vpki.hashes import digest, exchanged_ticket_ik, new_rnd
from vpki.period import Period
from vpki.protocol import tickets
from vpki.protocol.messages import ExchangeRequest, TicketRequest

_OVERLAPPING = (
    "SELECT MIN(id) FROM ltca_ticket "
    'WHERE shard = %s AND vehicle_id = %s AND "end" > %s AND start < %s'
)


def issue_ticket(
    local: LocalAuthority, ltc: Ltc, request: TicketRequest, signed: str, now: int
) -> Ticket:
    period = request.period

    def choose() -> Ticket | Period:
        held = _overlapping(local, ltc.vehicle_id, period)
        if held and (held.ltc_id, held.target, held.period) == (ltc.pk, request.target, period):
            return held
        local.entry.policy_at(period.start).check_ticket(period, now, clock.skew())
        if held:
            # A unit that was enrolled again cannot know which tickets the old one took.
            if held.ltc and held.ltc.revoked_at is None:
                note_overlap(local, ltc.vehicle, request, now)
            raise _overlap(ltc.vehicle_id, held)
        return period

    return allocate(local, ltc, request.target, signed, choose, now)


def _overlapping(local: LocalAuthority, vehicle_pk: int, period: Period) -> Ticket | None:
    shard = shard_of_vehicle(vehicle_pk)
    with connection.cursor() as cursor:
        cursor.execute(_OVERLAPPING, (shard, vehicle_pk, period.start, period.end))
        (pk,) = cursor.fetchone()
    held = pk and compiled_sql.find(Ticket, shard=shard, id=pk)
    if not held and period.start < local.record.archived_before:
        return archive.overlapping(local, vehicle_pk, period)
    return held or None


def _overlap(vehicle_pk: int, held: Ticket) -> Refusal:
    """With where the vehicle's tickets first leave a gap, if that is later."""
    until, later = held.end, Ticket.of_vehicle(vehicle_pk).filter(end__gt=held.end)
    for start, end in later.order_by("end").values_list("start", "end"):
        if start > until:
            break
        until = end
    detail = f"the vehicle already has a ticket for {held.period}"
    refusal = Refusal(Code.OVERLAP, detail, start=held.start, end=held.end)
    if until > held.end:
        refusal.extra["until"] = until
    return refusal


def exchange_ticket(local: LocalAuthority, request: ExchangeRequest, now: int) -> list[Ticket]:
    """Returns the tickets in the order in which they were asked for."""
    foreign = accept_ticket(local, request.ticket, request.rnd)
    rate_limits.admit_ticket(local, foreign, now)
    foreign.require_hops(request.hops, request.hops_salt)
    asked = digest("exchange-request", wire.encode(request.tickets))
    exchange = earlier_spend(Exchange, local, foreign, asked)
    if exchange is None:
        outer = foreign.claims.period
        require_fresh(local, outer, now)
        if request.hops >= (limit := tickets.hop_limit(local.directory)):
            raise Refusal(Code.POLICY, f"a ticket may pass through at most {limit} exchanges")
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
                issued.append(sign_ticket(local, wanted.target, period, ik, rnd, request.hops + 1))

        @atomic()
        def commit(record: Exchange) -> int:
            compiled_sql.insert(record)
            lock_policy(local, (period.start for period in periods), now)
            for ticket in issued:
                ticket.exchange = record
            Ticket.objects.bulk_create(issued)
            counters.count(local.pk, "tickets", now, len(issued))
            return archived_until(local)

        exchange = spend(Exchange(), local, foreign, request.rnd, asked, commit)
    stored = Ticket.objects.filter(shard=exchange.shard, exchange=exchange)
    by_start = {ticket.start: ticket for ticket in stored}
    if len(by_start) < len(request.tickets):
        raise Refusal(Code.EXPIRED, "the tickets of this exchange have expired")
    return [by_start[wanted.start] for wanted in request.tickets]
