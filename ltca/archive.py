"""An LTCA's archive: what each ticket was issued for. The ticket itself comes with the question."""

from collections.abc import Iterable, Iterator

import msgspec
from django.db.models import QuerySet, Value
from django.db.models.functions import Length

from authority.issuance import archive
from authority.node import LocalAuthority
from authority.storage import packed_text, partitions
from ltca.models import ArchivedTicket, Exchange, Ticket, shard_of_vehicle
from vpki.period import Period
from vpki.x509.identity import Role


class _Record(msgspec.Struct, array_like=True):
    ik_tail: bytes
    rnd: bytes
    start: int
    revoked_at: int | None
    vehicle: int | None
    ltc: int | None
    origin: bytes  # the vehicle's request, or the visitor's ticket
    target_rnd: bytes = b""  # the visitor's
    leaves: bytes = b""  # if that was bound


_KEY_BYTES = 8
_EXCHANGE_BYTES = 100_000  # of one that bought a day's tickets
_DECODER = msgspec.msgpack.Decoder(_Record)


def count_ended(local: LocalAuthority, now: int) -> int:
    return _own_due(local, now).count() + sum(rows.count() for rows in _exchanges_due(local, now))


def move_ended(local: LocalAuthority, now: int) -> Iterator[int]:
    yield from archive.move(local, local.id, _own_due(local, now), _store, Length("request"))
    for rows in _exchanges_due(local, now):
        yield from archive.move(local, local.id, rows, _store_exchanged, Value(_EXCHANGE_BYTES))


def find(local: LocalAuthority, ik: bytes, end: int) -> Ticket | None:
    """Not a row of the live table, and without its `jws` and `target`."""
    for parts in archive.search(local, end):
        for row in ArchivedTicket.objects.filter(part__in=parts, key=_key(ik)):
            ticket = _ticket(row)
            if ticket.ik == ik:
                return ticket if row.end > parts[row.part].purged_until else None
    return None


def of_vehicle(
    local: LocalAuthority, vehicle_pk: int, ending_after: int | None = None
) -> Iterator[Ticket]:
    """With no `ending_after`, the newest first."""
    for parts in archive.search(local, ending_after):
        rows = ArchivedTicket.objects.filter(
            part__in=parts, shard=shard_of_vehicle(vehicle_pk), end__gt=ending_after or 0
        )
        for row in rows.order_by("-end"):
            if (
                row.end > parts[row.part].purged_until
                and (ticket := _ticket(row)).vehicle_id == vehicle_pk
            ):
                yield ticket


def overlapping(local: LocalAuthority, vehicle_pk: int, period: Period) -> Ticket | None:
    held = of_vehicle(local, vehicle_pk, period.start)
    return next((ticket for ticket in held if ticket.start < period.end), None)


def _own_due(local: LocalAuthority, now: int) -> QuerySet[Ticket]:
    return archive.ended(Ticket.objects.filter(authority_id=local.pk, exchange=None), now)


def _exchanges_due(local: LocalAuthority, now: int) -> Iterator[QuerySet[Exchange]]:
    """An exchange's tickets stay until it has ended, since a retry must get them all again."""
    for ltca in (x for x in local.directory.entries.values() if x.role is Role.LTCA):
        rows = Exchange.objects.filter(authority_id=local.pk, issuer=ltca.id)
        yield archive.ended(rows, now)


def _store_exchanged(exchanges: list[Exchange], part: int) -> None:
    by_pk = {exchange.pk: exchange for exchange in exchanges}
    tickets = list(Ticket.objects.filter(exchange_id__in=by_pk).order_by("end", "ik"))
    for ticket in tickets:
        ticket.exchange = by_pk[ticket.exchange_id or 0]
    _store(tickets, part)


def _store(tickets: Iterable[Ticket], part: int) -> None:
    rows = [(part, t.shard, _key(t.ik), t.end, _record(t)) for t in tickets]
    partitions.insert(ArchivedTicket, rows)


def _record(ticket: Ticket) -> bytes:
    exchange = ticket.exchange
    record = _Record(
        ticket.ik[_KEY_BYTES:],
        ticket.rnd,
        ticket.start,
        ticket.revoked_at,
        ticket.vehicle_id,
        ticket.ltc_id,
        packed_text.pack(exchange.ticket if exchange else ticket.request),
        exchange.target_rnd if exchange else b"",
        exchange.proof if exchange else b"",
    )
    return msgspec.msgpack.encode(record)


def _ticket(row: ArchivedTicket) -> Ticket:
    record = _DECODER.decode(row.record)
    ticket = Ticket(
        ik=row.key.to_bytes(_KEY_BYTES, signed=True) + record.ik_tail,
        rnd=record.rnd,
        start=record.start,
        end=row.end,
        revoked_at=record.revoked_at,
        vehicle_id=record.vehicle,
        ltc_id=record.ltc,
    )
    origin = packed_text.unpack(record.origin)
    if record.vehicle is None:
        ticket.exchange = Exchange(ticket=origin, target_rnd=record.target_rnd, proof=record.leaves)
    else:
        ticket.request = origin
    return ticket


def _key(ik: bytes) -> int:
    return int.from_bytes(ik[:_KEY_BYTES], signed=True)
