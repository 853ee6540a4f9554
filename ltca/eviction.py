"""Protocol 5 at an LTCA: revoking a vehicle, and publishing the tickets that it held."""

from collections.abc import Sequence

from django.db.models import QuerySet
from msgspec import UNSET

from authority import audit, clock
from authority.clock import Now
from authority.models import Reason, Revocation
from authority.node import LocalAuthority, lost_records, retention
from authority.revocation import crls, evictions
from authority.storage.transactions import atomic
from ltca.consent import requests
from ltca.ltcs.issuing import bar_keys, revoke_ltcs
from ltca.models import Exchange, ListedTicket, ObeyedEviction, Ticket
from ltca.resolving import find_ticket, holder_of
from vehicles.history import lapse_proposals, record_change
from vehicles.models import CanonicalKey, Ltc, Vehicle
from vehicles.registry import lock_vehicle, put_out_of_use
from vpki.hashes import digest
from vpki.period import show_time
from vpki.protocol.resolution import Evict
from vpki.protocol.tickets import RevokedTicket, RevokedTickets


@atomic(across_shards=True)
def evict(
    local: LocalAuthority,
    vehicle: Vehicle,
    reason: str,
    actor: str,
    now: int,
    code: Reason = Reason.PRIVILEGE_WITHDRAWN,
    *,
    subject: str | None = None,
    source: Vehicle.Source = Vehicle.Source.OPERATOR,
) -> int:
    """Returns how many LTCs and tickets it revoked. PCAs and other LTCAs then follow the list."""
    stored, now = lock_vehicle(vehicle.pk), Now(now).present
    if stored.status in Vehicle.OUT_OF_USE:
        # Or whoever saw the order coming could revoke first, and then reinstate alone.
        if source == Vehicle.Source.RA:
            put_out_of_use(vehicle, Vehicle.Status(stored.status), source, reason, actor, now)
            lapse_proposals(vehicle)
        if code == Reason.KEY_COMPROMISE:
            note_late_theft(local, vehicle, reason, actor, now)
        return 0
    put_out_of_use(vehicle, Vehicle.Status.REVOKED, source, reason, actor, now)
    ltcs, tickets = revoke_holdings(local, vehicle, code, now)
    detail = describe_revocation(reason, code, ltcs, tickets)
    if subject:  # and no entry beside it may name the vehicle
        lapse_proposals(vehicle)
        audit.record(local.name, actor, "vehicle-revoked", subject, detail, now)
    else:
        record_change(local, vehicle, actor, "vehicle-revoked", detail, now)
    return ltcs + tickets


def describe_revocation(reason: str, code: Reason, ltcs: int, tickets: int) -> str:
    stolen = "as stolen; " if code == Reason.KEY_COMPROMISE else ""
    return f"{reason} ({stolen}{ltcs} LTCs, {tickets} tickets)".strip()


def warnings(local: LocalAuthority, now: int) -> list[str]:
    """Why revoking a vehicle now may not reach all that it holds."""
    found = lost_records.eviction_warnings(local.id, now)
    if until := retention.archived_early(local, now):
        found.append(
            f"The vehicle may still hold pseudonyms that are on no CRL: while the clocks were "
            f"ahead, {local.name} archived tickets that end as late as {show_time(until)}."
        )
    return found


def note_late_theft(
    local: LocalAuthority, vehicle: Vehicle, reason: str, actor: str, now: int
) -> None:
    """Of a vehicle that is already out of use. The caller holds its lock."""
    bar_keys(local, vehicle, now)
    audit.record(local.name, actor, "key-compromised", vehicle.identifier, reason, now)


def revoke_holdings(
    local: LocalAuthority, vehicle: Vehicle, code: Reason, now: int
) -> tuple[int, int]:
    """All that its unit has or could enrol with. The caller holds the vehicle's lock."""
    vehicle.tokens.filter(ltc=None).delete()
    CanonicalKey.objects.filter(vehicle=vehicle).update(used=True)
    return revoke_ltcs(local, vehicle, code, now), _revoke(Ticket.of_vehicle(vehicle.pk), now)


def evict_on_command(local: LocalAuthority, command: Evict, now: int) -> Ticket:
    """Once for each case: an RA that missed the reply asks again, perhaps after a reinstatement."""
    ticket = find_ticket(local, command.ticket)
    holder = holder_of(ticket)
    requests.admit(local, command, ticket.ik, now)
    obeyed = digest("obeyed-eviction", command.iss, command.case, ticket.ik)
    # The RA shows the case beside the pseudonym, so the log must not name the vehicle.
    ra, subject = local.directory.get(command.iss).name, f"case {command.case}"
    with atomic(across_shards=True):
        vehicle = lock_vehicle(holder.pk)
        if ObeyedEviction.objects.get_or_create(digest=obeyed)[1]:
            source = Vehicle.Source.RA
            evict(local, vehicle, "ordered by an RA", ra, now, subject=subject, source=source)
    return ticket


def revoke_tickets(tickets: QuerySet[Ticket], revoked_at: int, *, narrowed: bool = False) -> int:
    """Call it in `atomic(across_shards=True)`. Returns how many were not revoked yet."""
    if count := tickets.filter(revoked_at=None).update(revoked_at=revoked_at):
        rows = tickets.filter(revoked_at=revoked_at).values("authority_id", "end", "ik")
        listed = [ListedTicket(**row, narrowed=narrowed) for row in rows]
        audit.lock()  # ids then rise in order of commit, which `ltca.ticket_list` relies on
        ListedTicket.objects.bulk_create(listed, ignore_conflicts=True)
    return count


def revoked_tickets(local: LocalAuthority, now: int) -> QuerySet[ListedTicket]:
    ended = Now(now).earliest - clock.skew()
    return ListedTicket.objects.filter(authority_id=local.pk, end__gt=ended)


def signed_list(local: LocalAuthority, now: int) -> str:
    rows = sorted(revoked_tickets(local, now).values_list("ik", "end", "narrowed"))
    tickets = [RevokedTicket(ik, end, narrowed or UNSET) for ik, end, narrowed in rows]
    return local.sign(RevokedTickets(iss=local.id, time=now, tickets=tickets), now)


def follow_evictions(
    local: LocalAuthority, now: int, patience: float | None = None
) -> evictions.Followed:
    return evictions.follow_evictions(local, Exchange, _revoke_exchanged, now, patience)


def repeat_misdated(local: LocalAuthority, now: int) -> None:
    """An eviction by a clock that was ahead passed over the tickets that seemed to have expired."""
    evictions.repeat_misdated(local, Exchange, _revoke_exchanged, now)
    for revocation in crls.misdated(local, now):
        with atomic(across_shards=True):
            ltc = Ltc.objects.filter(serial=revocation.serial).first()
            if ltc and revocation.reason != Reason.SUPERSEDED:
                ltcs = lock_vehicle(ltc.vehicle_id).ltcs.filter(revoked_at__isnull=False)
                tickets = Ticket.of_vehicle(ltc.vehicle_id).filter(ltc__in=list(ltcs))
                _revoke(tickets, now)
            Ltc.objects.filter(serial=revocation.serial).update(revoked_at=now)
            Revocation.objects.filter(pk=revocation.pk).update(revoked_at=now)


def _revoke_exchanged(local: LocalAuthority, exchanges: Sequence[Exchange], now: int) -> int:
    own = Ticket.objects.filter(shard__in=[each.shard for each in exchanges])
    return _revoke(own.filter(exchange__in=exchanges), now)


def _revoke(tickets: QuerySet[Ticket], now: int) -> int:
    return revoke_tickets(tickets.filter(end__gt=now - clock.skew()), now)
