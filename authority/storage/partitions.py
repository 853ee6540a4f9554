"""The archive's tables. PostgreSQL has a partition of each for every `ArchivePartition`."""

from collections.abc import Sequence
from typing import Any

from django.apps import apps
from django.db import connection, migrations

from authority.models import Archived, ArchivePartition

# Waiting for a table's lock, as behind a backup, would hold up every reader that comes after.
_BRIEFLY = "SET LOCAL lock_timeout = '2s'"


class CreatePartitioned(migrations.CreateModel):
    def database_forwards(self, app_label: str, editor: Any, _: Any, state: Any) -> None:
        create_table(editor, state.apps.get_model(app_label, self.name))


def create_table(editor: Any, model: Any) -> None:
    """With no primary key: its index would be as large as the one that look-ups need."""
    table = model._meta.db_table
    columns = ", ".join(
        f'"{field.column}" {field.db_type(editor.connection)} NOT NULL'
        for field in model._meta.concrete_fields
    )
    if editor.connection.vendor == "postgresql":
        editor.execute(f"CREATE TABLE {table} ({columns}) PARTITION BY LIST (part)")
        # Or Citus could not move a shard while it is written to.
        editor.execute(f"ALTER TABLE {table} REPLICA IDENTITY FULL")
    else:
        editor.execute(f"CREATE TABLE {table} ({columns})")
    for index in model._meta.indexes:
        editor.add_index(model, index)


def create(partition: ArchivePartition) -> None:
    if connection.vendor != "postgresql":
        return
    with connection.cursor() as cursor:
        cursor.execute(_BRIEFLY)
        for table in _tables(partition):
            name = f"{table}_{partition.pk}"
            # Attaching, unlike PARTITION OF, does not wait for the table's readers.
            cursor.execute(f"CREATE TABLE {name} (LIKE {table})")
            cursor.execute(f"ALTER TABLE {name} REPLICA IDENTITY FULL")
            cursor.execute(
                f"ALTER TABLE {table} ATTACH PARTITION {name} FOR VALUES IN ({partition.pk})"
            )


def drop(partition: ArchivePartition) -> None:
    with connection.cursor() as cursor:
        for table in _tables(partition):
            if connection.vendor == "postgresql":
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


def _tables(partition: ArchivePartition) -> list[str]:
    own = apps.get_app_config(partition.authority.role).get_models()
    return [model._meta.db_table for model in own if issubclass(model, Archived)]
