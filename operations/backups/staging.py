"""Loading the archive's partitions ahead of the restore's one transaction.

PostgreSQL holds a lock on each table that a transaction touches, and has too few for a large
archive. Nothing reads these tables until that transaction lists them, so the node is still empty.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress

from django.apps import apps
from django.db import DatabaseError, InterfaceError, connection

from authority.models import ArchivePartition, Authority
from authority.storage import partitions
from authority.storage.locks import Lock
from authority.storage.transactions import alone, atomic
from operations.backups import tables
from operations.backups.archive import Record


@contextmanager
def partitions_loaded(records: Iterable[Record]) -> Iterator[None]:
    if connection.vendor != "postgresql":
        yield
        return
    with alone(Lock.RESTORING, "another restore is writing to this database"):
        tables.require_empty()
        partitions.drop_unlisted()
        try:
            _load(records)
            yield
        except Exception:
            with suppress(DatabaseError, InterfaceError):  # then the next restore does it
                partitions.drop_unlisted()
            raise


def _load(records: Iterable[Record]) -> None:
    """A backup has the authorities and the list of partitions before any archived row."""
    roles: dict[int, str] = {}
    owners: dict[int, int] = {}
    for table, rows in tables.batches(records):
        model = apps.get_model(table.model)
        named = (dict(zip(table.columns, row, strict=True)) for row in rows)
        if model is Authority:
            roles |= {row["id"]: row["role"] for row in named}
        elif model is ArchivePartition:
            owners |= {row["id"]: row["authority_id"] for row in named}
        elif tables.is_partitioned(model):
            _create(owners, roles)
            tables.insert(table, rows)
    _create(owners, roles)


def _create(owners: dict[int, int], roles: dict[int, str]) -> None:
    while owners:
        part, owner = owners.popitem()
        with atomic():
            partitions.create(ArchivePartition(pk=part, authority=Authority(role=roles[owner])))
