"""A long past for a node, made in SQL: rows of real size and random keys, in the real tables."""

from typing import Any

from django.db import connection
from django.db.models import Model

from authority import clock
from ltca.models import Ticket
from pca.models import Batch, Pseudonym
from vehicles.models import Vehicle
from vpki.policy import Policy

_INTERVAL = Policy().refill_interval
_PER_BATCH = _INTERVAL // Policy().pseudonym_lifetime
_TICKETS_PER_VEHICLE = 100


def fill(pseudonyms: int) -> dict[str, float]:
    """Copy the newest acquisition until there are so many. Returns what they take on disk."""
    batches = pseudonyms // _PER_BATCH
    vehicles = -(-batches // _TICKETS_PER_VEHICLE)
    ticket, batch = Ticket.objects.latest("pk"), Batch.objects.latest("pk")
    pseudonym = Pseudonym.objects.filter(batch=batch)[0]
    assert ticket.vehicle
    end = f"{clock.now()} - (n / {vehicles}) * {_INTERVAL}"
    first_vehicle, first_batch = Vehicle.objects.latest("pk").pk + 1, batch.pk + 1

    _copy(ticket.vehicle, vehicles, identifier="'PAST' || n")
    size = _database_bytes()
    _copy(
        ticket,
        batches,
        ik=_random(32),
        vehicle_id=f"{first_vehicle} + n % {vehicles}",
        start=f"{end} - {_INTERVAL}",
        end=end,
    )
    at_ltca = _database_bytes() - size
    _copy(batch, batches, ik=_random(32), end=end)
    _copy(
        pseudonym,
        pseudonyms,
        serial=_random(16),
        batch_id=f"{first_batch} + n / {_PER_BATCH}",
        position=f"n % {_PER_BATCH}",
    )
    at_pca = _database_bytes() - size - at_ltca
    if connection.vendor == "postgresql":  # what the server would do by itself over the months
        _execute("VACUUM ANALYZE")
        _execute("CHECKPOINT")
    return {
        "pseudonyms_stored": Pseudonym.objects.count(),
        "pca_bytes_a_pseudonym": at_pca / pseudonyms,
        "ltca_bytes_a_ticket": at_ltca / batches,
    }


def _copy(row: Model, count: int, **changed: str) -> None:
    meta = row._meta
    columns = [str(f.column) for f in meta.concrete_fields if f.column != "id"]
    names = ", ".join(f'"{column}"' for column in columns)
    values = ", ".join(changed.get(c, f'"{c}"').replace("%", "%%") for c in columns)
    _execute(
        f"WITH RECURSIVE numbers(n) AS (SELECT 0 UNION ALL SELECT n + 1 FROM numbers "
        f"WHERE n + 1 < {count}) INSERT INTO {meta.db_table} ({names}) "
        f"SELECT {values} FROM numbers, {meta.db_table} WHERE {meta.pk.column} = %s",
        [row.pk],
    )


def _random(length: int) -> str:
    if connection.vendor == "sqlite":
        return f"randomblob({length})"
    return f"substring(sha256(uuid_send(gen_random_uuid())) for {length})"


def _database_bytes() -> int:
    if connection.vendor == "sqlite":
        return int(
            _execute("SELECT page_count * page_size FROM pragma_page_count, pragma_page_size")
        )
    return int(_execute("SELECT pg_database_size(current_database())"))


def _execute(sql: str, values: list[Any] | None = None) -> Any:
    with connection.cursor() as cursor:
        cursor.execute(sql, values)
        return cursor.fetchone()[0] if cursor.description else None
