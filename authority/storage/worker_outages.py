"""Going on with the rest of a Citus cluster while one of its workers is down."""

from collections.abc import Iterable
from typing import Any, TypeVar

from django.db import OperationalError, connection
from django.db.models import Model, QuerySet

from authority.storage import shards

M = TypeVar("M", bound=Model)

_CONNECTION_FAILURE = "08006"  # from the coordinator; losing the coordinator itself has no code
_WORKER_OF_KEY = """
    SELECT key, groupid FROM unnest(%s::int[]) key
    JOIN pg_dist_placement ON shardid = get_shard_id_for_distribution_column(%s, key)
"""
# A query that lacks the shard key fails if any shard does. This asks each worker by itself.
_ASK_EACH_WORKER = """
    WITH asked AS (
        SELECT nodename, nodeport, format(
            'SELECT COALESCE(string_agg(shard::text, %%L), %%L) FROM (%%s) found', ' ', '',
            string_agg(%(before)s || shard_name(logicalrelid, shardid) || %(after)s, ' UNION ')
        ) AS query
        FROM pg_dist_shard JOIN pg_dist_shard_placement USING (shardid)
        WHERE logicalrelid = %(table)s::regclass GROUP BY nodename, nodeport
    ), lists AS (
        SELECT array_agg(nodename) hosts, array_agg(nodeport) ports, array_agg(query) queries
        FROM asked
    )
    SELECT result FROM lists, master_run_on_worker(hosts, ports, queries, true) WHERE success
"""


def cause_of(error: OperationalError) -> str:
    """For an error that a worker caused. Any other is raised again."""
    if getattr(error.__cause__, "pgcode", None) != _CONNECTION_FAILURE:
        raise error
    return "a Citus worker is down: " + str(error).strip().partition("\n")[0]


def by_worker(model: type[Model], keys: Iterable[int]) -> dict[int, int]:
    """For each shard key, a number that is the same for all on one worker."""
    keys = list(keys)
    if not shards.is_distributed(model):
        return dict.fromkeys(keys, 0)
    with connection.cursor() as cursor:
        cursor.execute(_WORKER_OF_KEY, [keys, model._meta.db_table])
        return dict(cursor.fetchall())


def within_reach(rows: QuerySet[M], error: OperationalError) -> QuerySet[M]:
    """Those on the workers that answer, after asking for all has failed with `error`."""
    cause_of(error)
    if connection.in_atomic_block or not shards.is_distributed(rows.model):
        raise error
    table = rows.model._meta.db_table
    with connection.cursor() as cursor:
        query = cursor.mogrify(*rows.order_by().values("shard").query.sql_with_params()).decode()
        before, _, after = query.partition(f' FROM "{table}"')
        parts = {"before": f"{before} FROM ", "after": f' AS "{table}"{after}', "table": table}
        cursor.execute(_ASK_EACH_WORKER, parts)
        keys = [int(key) for (found,) in cursor.fetchall() for key in found.split()]
    return rows.filter(shard__in=keys)


def find(model: type[M], **where: Any) -> M | None:
    """A row whose shard is not known. None only if every worker has said so."""
    rows = model._default_manager.filter(**where)
    try:
        return next(iter(rows[:1]), None)
    except OperationalError as error:
        if row := within_reach(rows, error).first():
            return row
        raise
