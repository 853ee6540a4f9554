"""Protocols 1 and 3: tickets for this domain's vehicles, and for visitors."""

from itertools import pairwise

from django.db import IntegrityError

from authority import clock
from authority.admission import rate_limits
from authority.issuance.domains import hold_policy
from authority.issuance.spending import (
    accept_ticket,
    earlier_spend,
    require_fresh,
    require_remembered,
    spend,
)
from authority.node import Host, counters
from authority.storage import compiled_sql
from ltca.models import Exchange, Ticket
from vehicles.limits import note_overlap
from vehicles.ltcs import lock_holder
from vehicles.models import Ltc
from vpki.encoding import wire
from vpki.errors import Code, Refusal
from vpki.hashes import digest, exchanged_ticket_ik, hide_hops, hops_salt, new_rnd, ticket_ik
from vpki.period import Period
from vpki.protocol import tickets
from vpki.protocol.messages import ExchangeRequest, TicketRequest


def issue_ticket(host: Host, ltc: Ltc, request: TicketRequest, signed: str, now: int) -> Ticket:
    period, rnd = request.period, new_rnd()
    try:
        _check_period(host, period, now)
        if period.end > ltc.end:
            raise Refusal(Code.OUTLIVES_ISSUER, f"{period} would outlive the LTC; renew it first")
        ik = ticket_ik(ltc.certificate, period, rnd)
        ticket = sign_ticket(host, request.target, period, ik, rnd, hops=0)
        ticket.vehicle_id, ticket.ltc_id, ticket.request = ltc.vehicle_id, ltc.pk, signed
        with compiled_sql.writing():
            hold_policy(host, [period.start], now)
            lock_holder(ltc)
            compiled_sql.insert(ticket)  # the database refuses an overlap
    except (IntegrityError, Refusal) as error:
        # A repeated request gets its answer again, whatever the policy has become since.
        held = Ticket.objects.filter(
            vehicle_id=ltc.vehicle_id, end__gt=period.start, start__lt=period.end
        ).first()
        if held is None:
            raise
        if (held.ltc_id, held.target, held.period) == (ltc.pk, request.target, period):
            if held.revoked_at is not None:
                raise Refusal(Code.REVOKED, "the ticket is revoked") from error
            return held
        if isinstance(error, Refusal):
            raise
        # A unit that was enrolled again cannot know which tickets the old one took.
        if held.ltc and held.ltc.revoked_at is None:
            note_overlap(host, ltc.vehicle, request, now)
        detail = f"the vehicle already has a ticket for {held.period}"
        refusal = Refusal(Code.OVERLAP, detail, start=held.start, end=held.end)
        if (until := _held_until(ltc.vehicle_id, held.end)) > held.end:
            refusal.extra["until"] = until
        raise refusal from error
    counters.count(host.pk, "tickets", now)
    return ticket


def exchange_ticket(host: Host, request: ExchangeRequest, now: int) -> list[Ticket]:
    """Returns the tickets in the order in which they were asked for."""
    foreign = accept_ticket(host, request.ticket, request.rnd)
    rate_limits.admit_ticket(host, foreign, now)
    foreign.require_hops(request.hops, request.hops_salt)
    asked = digest("exchange-request", wire.encode(request.tickets))
    exchange = earlier_spend(Exchange, host, foreign, asked)
    if exchange is None:
        outer = foreign.claims.period
        require_fresh(host, outer, now)
        if request.hops >= (limit := tickets.hop_limit(host.directory)):
            raise Refusal(Code.POLICY, f"a ticket may pass through at most {limit} exchanges")
        periods = [wanted.period for wanted in request.tickets]
        for period in periods:
            if not outer.covers(period):
                raise Refusal(Code.POLICY, f"{period} is not inside the ticket's period, {outer}")
            _check_period(host, period, now)
        for first, second in pairwise(sorted(periods)):
            if first.overlaps(second):
                raise Refusal(Code.OVERLAP, f"{first} overlaps {second}")
        issued = []
        with rate_limits.charging_for_waste(host, foreign, len(periods), now):
            for wanted, period in zip(request.tickets, periods, strict=True):
                rnd = new_rnd()
                ik = exchanged_ticket_ik(foreign.claims.ik, period, rnd)
                issued.append(sign_ticket(host, wanted.target, period, ik, rnd, request.hops + 1))

        @compiled_sql.writing()
        def commit(record: Exchange) -> None:
            compiled_sql.insert(record)
            hold_policy(host, (period.start for period in periods), now)
            for ticket in issued:
                ticket.exchange = record
            Ticket.objects.bulk_create(issued)
            counters.count(host.pk, "tickets", now, len(issued))

        exchange = spend(Exchange(), host, foreign, request.rnd, asked, commit)
    by_start = {ticket.start: ticket for ticket in exchange.tickets.all()}
    if len(by_start) < len(request.tickets):
        raise Refusal(Code.EXPIRED, "the tickets of this exchange have expired")
    return [by_start[wanted.start] for wanted in request.tickets]


def _held_until(vehicle_pk: int, until: int) -> int:
    """Where the vehicle's tickets from `until` on first leave a gap."""
    later = Ticket.objects.filter(vehicle_id=vehicle_pk, end__gt=until).order_by("end")
    for start, end in later.values_list("start", "end"):
        if start > until:
            break
        until = end
    return until


def _check_period(host: Host, period: Period, now: int) -> None:
    host.listing.policy_at(period.start).check_ticket(period, now, clock.skew())
    require_recorded(host, period, now)


def require_recorded(host: Host, period: Period, now: int) -> None:
    require_remembered(host, period)
    # The database cannot see an overlap with a ticket that it has deleted.
    if period.start < max(now - host.listing.entry.resolution_period, host.record.purged_before):
        raise Refusal(Code.POLICY, f"{period} starts before the records that {host.name} keeps")


def sign_ticket(
    host: Host, target: bytes, period: Period, ik: bytes, rnd: bytes, hops: int
) -> Ticket:
    """One function for natives and visitors, so that their tickets cannot come to differ."""
    # By the period, or during a rollover the key would show when the vehicle had asked.
    host.key_at(period.start).certificate.require_to_outlast(period)
    claims = tickets.Ticket(
        iss=host.id,
        target=target,
        ik=ik,
        hops=hide_hops(hops, hops_salt(rnd)),
        start=period.start,
        end=period.end,
        policy=host.listing.policy_at(period.start),
    )
    return compiled_sql.new(
        Ticket,
        authority_id=host.pk,
        ik=ik,
        rnd=rnd,
        target=target,
        start=period.start,
        end=period.end,
        jws=host.sign(claims, period.start),
    )
