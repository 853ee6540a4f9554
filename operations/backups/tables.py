"""Every table of every installed app as records, in a form that both databases can load."""

from collections.abc import Iterable, Iterator
from typing import Any

from django.apps import apps
from django.apps.registry import Apps
from django.core.management.color import no_style
from django.db import DEFAULT_DB_ALIAS, connection, connections
from django.db.migrations.loader import MigrationLoader
from django.db.models import Model
from tqdm import tqdm

from authority.models import Archived
from authority.storage import partitions
from authority.storage.transactions import releasing_locks
from operations.backups.archive import Record, Row, Table
from vpki.errors import SecmaceError

# `migrate` fills these in an empty node, with ids that may differ from the backup's.
_MADE_BY_MIGRATE = ("auth.permission", "contenttypes.contenttype")
_ROWS_AT_ONCE = 100


def schema() -> tuple[list[tuple[str, str]], Apps]:
    """The applied migrations and their models. Before an upgrade, those are not the code's."""
    loader = MigrationLoader(connection)
    applied = sorted(loader.applied_migrations)
    if not any(app == "authority" for app, _ in applied):
        raise SecmaceError("there is no node to back up; check SECMACE_HOME and DATABASE_URL")
    if not all(migration in loader.graph.nodes for migration in applied):
        raise SecmaceError("the database is from a newer release; back it up with that one")
    return applied, loader.project_state(applied).apps


def dump(registry: Apps, alias: str = DEFAULT_DB_ALIAS) -> Iterator[Record]:
    for model in _models(registry):
        columns = [field.attname for field in model._meta.local_concrete_fields]
        yield Table(model._meta.label_lower, columns)
        rows = model._base_manager.using(alias).order_by().values_list(*columns)
        parts = partitions.stored(model._meta.db_table) if alias == DEFAULT_DB_ALIAS else None
        if parts is None:
            yield from (Row(list(row)) for row in rows.iterator(_ROWS_AT_ONCE))
            continue
        # One at a time, since PostgreSQL has too few locks for all of them.
        listed = registry.get_model("authority.archivepartition")._base_manager
        for part in sorted(parts & set(listed.values_list("pk", flat=True))):
            with releasing_locks():
                yield from (Row(list(r)) for r in rows.filter(part=part).iterator(_ROWS_AT_ONCE))


def is_partitioned(model: type[Model]) -> bool:
    return connection.vendor == "postgresql" and issubclass(model, Archived) and model.by_day


def require_empty() -> None:
    for model in _models(apps):
        # A partitioned table's rows count only once an `ArchivePartition` lists them.
        ignored = model._meta.label_lower in _MADE_BY_MIGRATE or is_partitioned(model)
        if not ignored and model._base_manager.exists():
            raise not_empty()


def not_empty() -> SecmaceError:
    return SecmaceError(
        "restore needs an empty node, and this one's database has data; "
        "use a new SECMACE_HOME and, with PostgreSQL, a new database"
    )


def load(records: Iterable[Record], registry: Apps = apps, alias: str = DEFAULT_DB_ALIAS) -> None:
    """Call it in a transaction: foreign keys are checked at its end, so any order will do.

    It leaves out the partitioned tables, which `staging` loads.
    """
    database = connections[alias]
    for label in _MADE_BY_MIGRATE:
        registry.get_model(label)._base_manager.using(alias).delete()
    for table, rows in batches(records):
        if not is_partitioned(registry.get_model(table.model)):
            insert(table, rows, registry, alias)
    with database.cursor() as cursor:
        for statement in database.ops.sequence_reset_sql(no_style(), _models(registry)):
            cursor.execute(statement)


def batches(records: Iterable[Record]) -> Iterator[tuple[Table, list[list[Any]]]]:
    table, rows = None, list[list[Any]]()
    for record in tqdm(records, "Loading", unit=" rows", disable=None, leave=False, delay=1):
        if table and rows and (isinstance(record, Table) or len(rows) == _ROWS_AT_ONCE):
            yield table, rows
            rows = []
        if isinstance(record, Table):
            table = record
        elif isinstance(record, Row):
            rows.append(record.values)
    if table and rows:
        yield table, rows


def insert(
    table: Table, rows: list[list[Any]], registry: Apps = apps, alias: str = DEFAULT_DB_ALIAS
) -> None:
    """Plain SQL: saving a model would stamp fields such as `auto_now_add` afresh."""
    database = connections[alias]
    meta, quote = registry.get_model(table.model)._meta, database.ops.quote_name
    fields: list[Any] = [meta.get_field(column) for column in table.columns]
    values = [
        field.get_db_prep_save(field.to_python(value), database)
        for row in rows
        for field, value in zip(fields, row, strict=True)
    ]
    columns = ", ".join(quote(field.column) for field in fields)
    places = ", ".join([f"({', '.join(['%s'] * len(fields))})"] * len(rows))
    with database.cursor() as cursor:
        cursor.execute(f"INSERT INTO {quote(meta.db_table)} ({columns}) VALUES {places}", values)


def _models(registry: Apps) -> list[type[Model]]:
    found = registry.get_models(include_auto_created=True)
    return [model for model in found if model._meta.managed and not model._meta.proxy]
