"""Storing a batch by plain SQL: a model instance for each row takes as long as signing it."""

from django.db import connection

from authority.storage import compiled_sql
from pca.models import Batch
from vpki.formats.base import SERIAL_BYTES

# A pseudonym's serial, its position in the batch, its issuer's primary key, and its end.
Row = tuple[bytes, int, int, int]

_INSERT = 'INSERT INTO pca_pseudonym (batch_id, serial, position, key_id, "end")'
# Three parameters in all, since PostgreSQL is slow to parse five for each row.
_INSERT_FROM_ARRAYS = (
    f"{_INSERT} SELECT parent.id, substring(%s FROM (n::int - 1) * {SERIAL_BYTES} + 1 "
    f"FOR {SERIAL_BYTES}), n - 1, key, ends "
    "FROM parent, unnest(%s::bigint[], %s::bigint[]) WITH ORDINALITY AS slots(key, ends, n)"
)


def commit_batch(batch: Batch, pseudonyms: list[Row]) -> None:
    if connection.vendor == "postgresql":
        serials, _, keys, ends = zip(*pseudonyms, strict=True)
        columns = b"".join(serials), _array(keys), _array(ends)
        compiled_sql.commit_with_children(batch, _INSERT_FROM_ARRAYS, columns)
        return
    with compiled_sql.writing(), connection.cursor() as cursor:
        compiled_sql.insert(batch)
        values = [(batch.pk, *row) for row in pseudonyms]
        cursor.executemany(f"{_INSERT} VALUES (%s, %s, %s, %s, %s)", values)


def _array(numbers: tuple[int, ...]) -> str:
    return "{" + ",".join(map(str, numbers)) + "}"
