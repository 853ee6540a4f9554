"""Protocols 1 and 3: tickets for this domain's vehicles, and for visitors."""

from itertools import pairwise

from django.db import IntegrityError

from authority import clock
from authority.admission import rate_limits
from authority.issuance.archive import horizon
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
from ltca import archive
from ltca.models import Exchange, Ticket
from vehicles.limits import note_overlap
from vehicles.ltcs import require_usable
from vehicles.models import Ltc
from vehicles.registry import lock_vehicle, require_active
from vpki.encoding import wire
from vpki.errors import Code, Refusal
from vpki.hashes import digest, exchanged_ticket_ik, hide_hops, hops_salt, new_rnd, ticket_ik
from vpki.period import Period
from vpki.protocol import tickets
from vpki.protocol.messages import ExchangeRequest, TicketRequest

_AFTER_WRITING = (
    "SELECT revoked_at, archived_before FROM vehicles_ltc ltc, authority_authority authority "
    "WHERE ltc.id = %s AND authority.id = %s"
)


def issue_ticket(host: Host, ltc: Ltc, request: TicketRequest, signed: str, now: int) -> Ticket:
    period, rnd = request.period, new_rnd()
    try:
        _check_period(host, period, now)
        if period.end > ltc.end:
            raise Refusal(Code.OUTLIVES_ISSUER, f"{period} would outlive the LTC; renew it first")
        ik = ticket_ik(ltc.certificate, period, rnd)
        ticket = sign_ticket(host, request.target, period, ik, rnd, hops=0)
        with compiled_sql.writing():
            hold_policy(host, [period.start], now)
            ltc.vehicle = lock_vehicle(ltc.vehicle_id)
            store_ticket(host, ticket, ltc, signed)
    except (IntegrityError, Refusal) as error:
        # A repeated request gets its answer again, whatever the policy has become since.
        own = Ticket.of_vehicle(ltc.vehicle_id)
        held = own.filter(end__gt=period.start, start__lt=period.end).first()
        if held is None and period.start < horizon(host):
            held = archive.overlapping(host, ltc.vehicle_id, period)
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


def store_ticket(host: Host, ticket: Ticket, ltc: Ltc, request: str) -> None:
    """In a transaction that has locked and read `ltc.vehicle`."""
    ticket.vehicle_id, ticket.ltc_id, ticket.request = ltc.vehicle_id, ltc.pk, request
    ticket.shard = ticket.shard_key()
    require_active(ltc.vehicle)
    # The database refuses an overlap.
    after = compiled_sql.insert_then(ticket, _AFTER_WRITING, [ltc.pk, host.pk])
    ltc.revoked_at, archived_before = after
    require_usable(ltc, ltc.vehicle)
    # Only a period that began a while ago can reach back to a ticket that has left the table.
    if ticket.start < archived_before and archive.overlapping(host, ltc.vehicle_id, ticket.period):
        raise IntegrityError("one_identity_at_a_time, in the archive")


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
        def commit(record: Exchange) -> int:
            compiled_sql.insert(record)
            hold_policy(host, (period.start for period in periods), now)
            for ticket in issued:
                ticket.exchange = record
            Ticket.objects.bulk_create(issued)
            counters.count(host.pk, "tickets", now, len(issued))
            return horizon(host)

        exchange = spend(Exchange(), host, foreign, request.rnd, asked, commit)
    stored = Ticket.objects.filter(shard=exchange.shard, exchange=exchange)
    by_start = {ticket.start: ticket for ticket in stored}
    if len(by_start) < len(request.tickets):
        raise Refusal(Code.EXPIRED, "the tickets of this exchange have expired")
    return [by_start[wanted.start] for wanted in request.tickets]


def _held_until(vehicle_pk: int, until: int) -> int:
    """Where the vehicle's tickets from `until` on first leave a gap."""
    later = Ticket.of_vehicle(vehicle_pk).filter(end__gt=until).order_by("end")
    for start, end in later.values_list("start", "end"):
        if start > until:
            break
        until = end
    return until


def _check_period(host: Host, period: Period, now: int) -> None:
    host.listing.policy_at(period.start).check_ticket(period, now, clock.skew())
    require_recorded(host, period, now)


def require_recorded(host: Host, period: Period, now: int) -> None:
    require_remembered(host, period, now)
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
