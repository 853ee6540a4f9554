"""Storing a batch by plain SQL: a model instance for each row takes as long as signing it."""

from contextlib import nullcontext

from django.db import connection, transaction

from authority.issuance import archive
from authority.node import Host
from authority.storage import compiled_sql
from pca.models import Batch
from vpki.formats.base import SERIAL_BYTES

# A pseudonym's serial, its position in the batch, its issuer's primary key, and its end.
Row = tuple[bytes, int, int, int]

_INSERT = 'INSERT INTO pca_pseudonym (shard, batch_id, serial, position, key_id, "end")'
# Three parameters for all the rows, since PostgreSQL is slow to parse five for each.
_INSERT_FROM_ARRAYS = (
    f"{_INSERT} SELECT shard, id, substring(%s FROM (n::int - 1) * {SERIAL_BYTES} + 1 "
    f"FOR {SERIAL_BYTES}), n - 1, key, ends "
    "FROM pca_batch, unnest(%s::bigint[], %s::bigint[]) WITH ORDINALITY AS slots(key, ends, n) "
    "WHERE shard = %s AND authority_id = %s AND issuer = %s AND ik = %s"
)


def commit_batch(host: Host, batch: Batch, pseudonyms: list[Row]) -> int:
    """Returns the archive's horizon."""
    if connection.vendor == "postgresql":
        serials, _, keys, ends = zip(*pseudonyms, strict=True)
        columns = b"".join(serials), _array(keys), _array(ends)
        values = (*columns, batch.shard, host.pk, batch.issuer, batch.ik, host.pk)
        then = f"{_INSERT_FROM_ARRAYS}; {archive.HORIZON}"
        # Inside another transaction, its failure must not spoil that one.
        with transaction.atomic() if connection.in_atomic_block else nullcontext():
            return int(compiled_sql.insert_then(batch, then, values)[0])
    with compiled_sql.writing(), connection.cursor() as cursor:
        compiled_sql.insert(batch)
        rows = [(batch.shard, batch.pk, *row) for row in pseudonyms]
        cursor.executemany(f"{_INSERT} VALUES (%s, %s, %s, %s, %s, %s)", rows)
        return archive.horizon(host)


def _array(numbers: tuple[int, ...]) -> str:
    return "{" + ",".join(map(str, numbers)) + "}"
