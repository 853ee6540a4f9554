"""The archive's tables. PostgreSQL has a partition of most for every `ArchivePartition`."""

from collections.abc import Sequence
from typing import Any

from django.apps import apps
from django.db import connection, migrations

from authority.models import Archived, ArchivePartition
from authority.storage import shards

# Waiting for a table's lock, as behind a backup, would hold up every reader that comes after.
_BRIEFLY = "SET LOCAL lock_timeout = '2s'"
_DELETED_AT_ONCE = 5000
_CHILDREN = """
    SELECT ARRAY(SELECT inhrelid::regclass::text FROM pg_inherits WHERE inhparent = partrelid)
    FROM pg_partitioned_table WHERE partrelid = to_regclass(%s)
"""


class CreatePartitioned(migrations.CreateModel):
    def database_forwards(self, app_label: str, editor: Any, _: Any, state: Any) -> None:
        create_table(editor, state.apps.get_model(app_label, self.name))


def create_table(editor: Any, model: Any, *, by_day: bool = True) -> None:
    _create_columns(editor, model, by_day)
    for index in model._meta.indexes:
        editor.add_index(model, index)


def join(editor: Any, model: Any) -> None:
    """For a migration: one table in place of one for each day."""
    if editor.connection.vendor != "postgresql":
        return
    table, is_distributed = model._meta.db_table, shards.is_distributed(model)
    if is_distributed:
        editor.execute("SET LOCAL citus.multi_shard_modify_mode = sequential")
    editor.execute(f"ALTER TABLE {table} RENAME TO {table}_old")
    _create_columns(editor, model, by_day=False)
    if is_distributed:
        distribute = "SELECT create_distributed_table(%s, 'shard', colocate_with => %s)"
        editor.execute(distribute, [table, f"{table}_old"])
    editor.execute(f"INSERT INTO {table} SELECT * FROM {table}_old")
    editor.execute(f"DROP TABLE {table}_old")
    for index in model._meta.indexes:
        editor.add_index(model, index)


def _create_columns(editor: Any, model: Any, by_day: bool) -> None:
    """With no primary key: its index would be as large as the one that look-ups need."""
    table, is_postgresql = model._meta.db_table, editor.connection.vendor == "postgresql"
    columns = ", ".join(
        f'"{field.column}" {field.db_type(editor.connection)} NOT NULL'
        for field in model._meta.concrete_fields
    )
    layout = " PARTITION BY LIST (part)" if by_day and is_postgresql else ""
    editor.execute(f"CREATE TABLE {table} ({columns}){layout}")
    if is_postgresql:  # or Citus could not move a shard while it is written to
        editor.execute(f"ALTER TABLE {table} REPLICA IDENTITY FULL")


def create(partition: ArchivePartition) -> None:
    if connection.vendor != "postgresql":
        return
    with connection.cursor() as cursor:
        cursor.execute(_BRIEFLY)
        for table in (model._meta.db_table for model in _models(partition) if model.by_day):
            name = f"{table}_{partition.pk}"
            cursor.execute(f"DROP TABLE IF EXISTS {name}")  # from a restore that was killed
            # Attaching, unlike PARTITION OF, does not wait for the table's readers.
            cursor.execute(f"CREATE TABLE {name} (LIKE {table})")
            cursor.execute(f"ALTER TABLE {name} REPLICA IDENTITY FULL")
            cursor.execute(
                f"ALTER TABLE {table} ATTACH PARTITION {name} FOR VALUES IN ({partition.pk})"
            )


def stored(table: str) -> set[int] | None:
    """The ids of the partitions that have a table of their own. None if `table` holds all days."""
    if connection.vendor != "postgresql":
        return None
    with connection.cursor() as cursor:
        cursor.execute(_CHILDREN, [table])
        found = cursor.fetchone()
    return {int(name.rpartition("_")[2]) for name in found[0]} if found else None


def drop_unlisted() -> None:
    """The tables of a restore that did not finish. Each drop is a transaction of its own."""
    listed = set(ArchivePartition.objects.values_list("pk", flat=True))
    for table in (m._meta.db_table for m in apps.get_models() if issubclass(m, Archived)):
        for part in (stored(table) or set()) - listed:
            with connection.cursor() as cursor:
                cursor.execute(f"DROP TABLE {table}_{part}")


def empty(partition: ArchivePartition) -> None:
    """Before `drop`: delete its rows from the tables that hold all days, in short transactions."""
    for model in (model for model in _models(partition) if not model.by_day):
        rows, key = model._default_manager.filter(part=partition.pk), model._meta.pk_fields[-1].name
        while keys := list(rows.values_list(key, flat=True)[:_DELETED_AT_ONCE]):
            rows.filter(**{f"{key}__in": keys}).delete()


def drop(partition: ArchivePartition) -> None:
    with connection.cursor() as cursor:
        for model in _models(partition):
            table = model._meta.db_table
            if connection.vendor == "postgresql" and model.by_day:
                cursor.execute(_BRIEFLY)
                cursor.execute(f"DROP TABLE {table}_{partition.pk}")
            else:
                cursor.execute(f"DELETE FROM {table} WHERE part = %s", [partition.pk])


def insert(model: type[Archived], rows: Sequence[tuple[int | bytes, ...]]) -> None:
    """Values in the order of the model's columns. The rows are written in the order given."""
    if not rows:
        return
    fields, table = model._meta.concrete_fields, model._meta.db_table
    names = ", ".join(f'"{field.column}"' for field in fields)
    with connection.cursor() as cursor:
        if connection.vendor != "postgresql":
            places = ", ".join(["%s"] * len(fields))
            cursor.executemany(f"INSERT INTO {table} ({names}) VALUES ({places})", rows)
            return
        # An array for each column, as one literal: PostgreSQL is slow to parse a value at a time.
        arrays = ["{" + ",".join(map(_element, column)) + "}" for column in zip(*rows, strict=True)]
        places = ", ".join(f"%s::{field.db_type(connection)}[]" for field in fields)
        cursor.execute(f"INSERT INTO {table} ({names}) SELECT * FROM unnest({places})", arrays)


def _element(value: int | bytes) -> str:
    return f"\\\\x{value.hex()}" if isinstance(value, bytes) else str(value)


def _models(partition: ArchivePartition) -> list[type[Archived]]:
    own = apps.get_app_config(partition.authority.role).get_models()
    return [model for model in own if issubclass(model, Archived)]
