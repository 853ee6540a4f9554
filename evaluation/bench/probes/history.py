"""A long past for a node, made in SQL: rows of real size, in the real tables."""

from typing import Any

from django.db import connection
from django.db.models import Model

from authority import clock
from authority.issuance.archive import partition_for
from authority.node import current_node
from authority.storage.shards import sharded_models
from evaluation.bench.probes.records import size
from ltca.models import ArchivedTicket, Ticket
from pca.models import ArchivedBatch, ArchivedSerial, Batch, Pseudonym
from vehicles.models import Vehicle
from vpki.period import DAY
from vpki.policy import Policy

_INTERVAL = Policy().refill_interval
_PER_BATCH = _INTERVAL // Policy().pseudonym_lifetime
_TICKETS_PER_VEHICLE = 100
_MOST_DAYS, _FEWEST_A_DAY = 90, 5000


def fill(pseudonyms: int) -> dict[str, float]:
    """Copy a live and an archived acquisition until there are so many, one in a hundred live."""
    batches = pseudonyms // _PER_BATCH
    vehicles = -(-batches // _TICKETS_PER_VEHICLE)
    days = min(_MOST_DAYS, -(-batches // _FEWEST_A_DAY))
    _fill_live(vehicles)
    for day in range(days):
        _fill_day(day, -(-(batches - vehicles) // days), vehicles)
    sizes = size(sharded_models())
    if connection.vendor == "postgresql":  # what the server would do by itself over the months
        _execute("ANALYZE vehicles_vehicle")
        _execute("CHECKPOINT")
    stored = Pseudonym.objects.count() + ArchivedSerial.objects.count()
    return {
        "pseudonyms_stored": stored,
        "days_archived": days,
        "pca_bytes_a_pseudonym": sizes["pca"] / stored,
        "ltca_bytes_a_ticket": sizes["ltca"]
        / (Ticket.objects.count() + ArchivedTicket.objects.count()),
    }


def _fill_live(count: int) -> None:
    ticket, batch = Ticket.objects.latest("pk"), Batch.objects.latest("pk")
    pseudonym = Pseudonym.objects.filter(batch=batch)[0]
    assert ticket.vehicle
    first_vehicle = Vehicle.objects.latest("pk").pk + 1
    _copy(ticket.vehicle, count, identifier="'PAST' || n")
    holder = f"{first_vehicle} + n"
    _copy(ticket, count, ik=_random(32), vehicle_id=holder, shard=holder)
    ik = f"int4send(n::int) || {_random(28)}" if connection.vendor == "postgresql" else _random(32)
    _copy(batch, count, ik=ik, shard="n")
    _copy(
        pseudonym,
        count * _PER_BATCH,
        serial=_random(16),
        batch_id=f"{batch.pk + 1} + n / {_PER_BATCH}",
        shard=f"n / {_PER_BATCH}",
        position=f"n % {_PER_BATCH}",
    )


def _fill_day(day: int, batches: int, vehicles: int) -> None:
    """The keys are evenly spread, and rise: that is the cheapest way to fill an index."""
    ltca, pca = current_node().authority("ltca"), current_node().authority("pca")
    end = clock.now() + 3 * _INTERVAL - day * DAY
    at_ltca, at_pca = (str(partition_for(local, ltca.id, end).pk) for local in (ltca, pca))
    ticket = {"key": _spread(batches, 63), "shard": f"n * {vehicles} / {batches}"}
    _copy_archived(ArchivedTicket, batches, part=at_ltca, end=str(end), **ticket)
    _copy_archived(ArchivedBatch, batches, part=at_pca, end=str(end), shard=_spread(batches, 31))
    serials = batches * _PER_BATCH
    head = f"{2**62} + (n + {day * serials}) * {2**62 // (serials * _MOST_DAYS)}"
    _copy_archived(ArchivedSerial, serials, part=at_pca, shard="n", head=head)


def _spread(count: int, bits: int) -> str:
    return f"(n * {2**bits // (count + 1)} - {2 ** (bits - 1)}) * 2"


def _copy(row: Model, count: int, **changed: str) -> None:
    source = f"{row._meta.db_table} WHERE {row._meta.pk.column} = %s"
    _insert(type(row), count, source, [row.pk], changed)


def _copy_archived(model: type[Model], count: int, **changed: str) -> None:
    _insert(model, count, f"(SELECT * FROM {model._meta.db_table} LIMIT 1) one", [], changed)


def _insert(
    model: type[Model], count: int, source: str, values: list[Any], changed: dict[str, str]
) -> None:
    columns = [str(f.column) for f in model._meta.concrete_fields if f.column != "id"]
    names = ", ".join(f'"{column}"' for column in columns)
    selected = ", ".join(changed.get(c, f'"{c}"').replace("%", "%%") for c in columns)
    numbers = f"SELECT generate_series(0::bigint, {count - 1})"
    if connection.vendor == "sqlite":
        numbers = f"SELECT 0 UNION ALL SELECT n + 1 FROM numbers WHERE n + 1 < {count}"
    _execute(
        f"WITH RECURSIVE numbers(n) AS ({numbers}) INSERT INTO {model._meta.db_table} ({names}) "
        f"SELECT {selected} FROM numbers, {source}",
        values,
    )


def _random(length: int) -> str:
    if connection.vendor == "sqlite":
        return f"randomblob({length})"
    return f"substring(sha256(uuid_send(gen_random_uuid())) for {length})"


def _execute(sql: str, values: list[Any] | None = None) -> None:
    with connection.cursor() as cursor:
        cursor.execute(sql, values)
