"""Handing the tables that grow with traffic to Citus, which then routes every statement."""

from collections.abc import Iterator
from typing import Any

from django.db import connection
from django.db.models import Model

from authority.constraints import NoOverlapInShard
from authority.models import Archived
from authority.storage import locks, shards
from authority.storage.transactions import atomic
from vpki.errors import SecmaceError

DEFAULT_SHARDS = 32


def distribute(count: int | None = None) -> Iterator[str]:
    """Yields each table that it has distributed. After an interruption, it does the rest."""
    _require_cluster()
    if count and (existing := shard_count()) and count != existing:
        raise SecmaceError(f"the tables already have {existing} shards, and keep them")
    if not shards.are_distributed():
        with atomic():
            # Citus refuses IF NOT EXISTS to all but the extension's owner.
            if not _run("SELECT FROM pg_extension WHERE extname = 'btree_gist'"):
                _run("CREATE EXTENSION btree_gist")
            _run(f"CREATE TABLE {shards.TWO_PHASE} (unused int)")
            _run("SELECT citus_add_local_table_to_metadata(%s)", shards.TWO_PHASE)
    left = [model for model in shards.sharded_models() if model._meta.db_table not in _done()]
    # The archive first. It takes longest, and issuing goes on meanwhile.
    yield from _distribute([model for model in left if issubclass(model, Archived)], count)
    # In the order in which issuing writes them, so that the two cannot deadlock.
    yield from _distribute([model for model in left if not issubclass(model, Archived)], count)
    for model in shards.sharded_models():
        _run("SELECT truncate_local_data_after_distributing_table(%s)", model._meta.db_table)


def shard_count() -> int:
    """0 before the first table is distributed."""
    sql = "SELECT count(*) FROM pg_dist_shard WHERE logicalrelid = %s::regclass"
    return next((int(_run(sql, table)[0][0]) for table in _done()), 0)


def workers() -> list[str]:
    rows = _run(
        "SELECT nodename || ':' || nodeport FROM pg_dist_node "
        "WHERE isactive AND shouldhaveshards AND noderole = 'primary' AND groupid <> 0 ORDER BY 1"
    )
    return [name for (name,) in rows]


def _distribute(models: list[type[Model]], count: int | None) -> list[str]:
    tables = [model._meta.db_table for model in models]
    with atomic():
        locks.hold(locks.Lock.ARCHIVE)
        _run(f"SET LOCAL citus.shard_count = {count or DEFAULT_SHARDS}")
        _run("SET LOCAL citus.shard_replication_factor = 1")
        for model, table in zip(models, tables, strict=True):
            for constraint in model._meta.constraints:
                if isinstance(constraint, NoOverlapInShard):
                    _run(constraint.for_citus(table))
            # Side by side, so that a row and all that goes with it are in one shard.
            beside = next(iter(_done()), "none")
            _run("SELECT create_distributed_table(%s, 'shard', colocate_with => %s)", table, beside)
    return tables


def _done() -> list[str]:
    tables = [model._meta.db_table for model in shards.sharded_models()]
    sql = "SELECT logicalrelid::text FROM pg_dist_partition WHERE logicalrelid::text = ANY(%s)"
    return [table for (table,) in _run(sql, tables)]


def _require_cluster() -> None:
    if connection.vendor != "postgresql":
        raise SecmaceError("this node is on SQLite; DATABASE_URL must name a Citus coordinator")
    if not _run("SELECT FROM pg_extension WHERE extname = 'citus'"):
        raise SecmaceError("the database lacks Citus: run CREATE EXTENSION citus on every server")
    if not _run("SELECT citus_is_coordinator()")[0][0]:
        raise SecmaceError("DATABASE_URL names a worker of the cluster, and not its coordinator")
    if not _run("SELECT FROM pg_dist_node WHERE groupid = 0"):
        raise SecmaceError("the coordinator lacks its own address: call citus_set_coordinator_host")
    if not workers():
        raise SecmaceError("the cluster has no worker: call citus_add_node for each")


def _run(sql: str, *values: Any) -> list[tuple[Any, ...]]:
    with connection.cursor() as cursor:
        cursor.execute(sql, values or None)
        return list(cursor.fetchall()) if cursor.description is not None else []
