"""The little that differs once Citus has spread the tables over several servers."""

from collections.abc import Iterator
from contextlib import contextmanager

from django.apps import apps
from django.db import connection
from django.db.models import Model

from authority.storage import compiled_sql, locks

# An empty table on the coordinator, which Citus manages. Only `secmace distribute` makes it.
TWO_PHASE = "secmace_two_phase"


def sharded_models() -> list[type[Model]]:
    """The tables that grow with traffic. The others stay on the coordinator."""
    return [model for model in apps.get_models() if hasattr(model, "shard")]


def are_distributed() -> bool:
    if connection.vendor != "postgresql":
        return False
    with connection.cursor() as cursor:
        cursor.execute("SELECT to_regclass(%s) IS NOT NULL", [TWO_PHASE])
        return bool(cursor.fetchone()[0])


def is_distributed(model: type[Model]) -> bool:
    """`secmace distribute` does not do all tables at once."""
    if not are_distributed():
        return False
    with connection.cursor() as cursor:
        sql = "SELECT FROM pg_dist_partition WHERE logicalrelid = %s::regclass"
        cursor.execute(sql, [model._meta.db_table])
        return bool(cursor.rowcount)


@contextmanager
def atomic() -> Iterator[None]:
    """A transaction that writes to sharded tables and to others.

    Citus would commit a single shard first and the coordinator's own tables after it, so a crash
    between could leave a batch marked as revoked with nothing on the CRL. A write to a table that
    it manages on the coordinator makes it commit in two phases.
    """
    with compiled_sql.writing():
        if are_distributed():
            locks.hold(locks.Lock.SHARD_COMMITS, shared=True)  # a backup starts between two
            with connection.cursor() as cursor:
                cursor.execute(f"DELETE FROM {TWO_PHASE}")
        yield
