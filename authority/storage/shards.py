"""The little that differs once Citus has spread the tables over several servers."""

from django.apps import apps
from django.db import connection
from django.db.models import Model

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
