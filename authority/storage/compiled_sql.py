"""Single rows by SQL that is compiled once.

The ORM takes longer to compile a query than the database does to run it, and issuing makes six.
Use it only where a vehicle's request waits. It converts nothing, so it refuses a model with a
column that is not an integer, text or bytes.
"""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from functools import cache
from typing import Any, TypeVar, cast

from django.core.exceptions import ObjectDoesNotExist
from django.db import DEFAULT_DB_ALIAS, connections
from django.db.models import BinaryField, CharField, IntegerField, Model, TextField
from django.db.models.base import ModelState

from authority.storage import transactions

M = TypeVar("M", bound=Model)
P = TypeVar("P", bound=Model)
_AS_STORED = (IntegerField, CharField, TextField, BinaryField)


def find(model: type[M], *, lock: bool = False, **where: object) -> M | None:
    """The row with these values in a unique set of columns. `lock` holds it until the commit."""
    connection = connections[DEFAULT_DB_ALIAS]  # `django.db.connection` looks it up at each use
    with connection.cursor() as cursor:
        lock = lock and connection.vendor == "postgresql"  # SQLite's transaction is the lock
        cursor.execute(_select(model, tuple(where), lock), tuple(where.values()))  # type: ignore[arg-type]
        row = cursor.fetchone()
    return None if row is None else _stored(model, row)


def find_with(model: type[M], parent: type[P], **where: object) -> tuple[M, P] | None:
    """`find`, and in the same query the row of `parent` to which it points."""
    with connections[DEFAULT_DB_ALIAS].cursor() as cursor:
        cursor.execute(_join(model, parent, tuple(where)), tuple(where.values()))  # type: ignore[arg-type]
        row, split = cursor.fetchone(), len(_columns(model))
    return None if row is None else (_stored(model, row[:split]), _stored(parent, row[split:]))


def _stored(model: type[M], row: Sequence[object]) -> M:
    values = [bytes(value) if type(value) is memoryview else value for value in row]
    found = new(model, **dict(zip(_columns(model), values, strict=True)))
    found._state.adding, found._state.db = False, DEFAULT_DB_ALIAS
    return found


def get(model: type[M], pk: int, *, lock: bool = False) -> M:
    row = find(model, lock=lock, id=pk)
    if row is None:
        raise ObjectDoesNotExist(f"there is no {model.__name__} {pk}")
    return row


def among(
    model: type[Model], column: str, values: Sequence[bytes], *also: str, **where: object
) -> list[tuple[Any, ...]]:
    """`column` and `also`, of the rows that have one of many `values`. `__in` is slow for each."""
    if not values:
        return []
    condition = "".join(f'"{name}" = %s AND ' for name in where)
    select = f"SELECT {_quoted((column, *also))} FROM {model._meta.db_table} WHERE {condition}"
    with connections[DEFAULT_DB_ALIAS].cursor() as cursor:
        places = ", ".join(["%s"] * len(values))
        cursor.execute(f'{select}"{column}" IN ({places})', [*where.values(), *values])  # type: ignore[list-item]
        return [(bytes(found), *rest) for found, *rest in cursor.fetchall()]


def insert(row: Model) -> None:
    """Save a new row, which gets its `id` from the database."""
    connection = connections[DEFAULT_DB_ALIAS]
    returning = connection.vendor == "postgresql"
    with connection.cursor() as cursor:
        cursor.execute(_insert(type(row), returning), _values(row))
        row.pk = cursor.fetchone()[0] if returning else cursor.lastrowid
    row._state.adding, row._state.db = False, DEFAULT_DB_ALIAS


def insert_then(row: Model, then: str, values: Sequence[bytes | str | int]) -> tuple[Any, ...]:
    """Insert `row` and run more SQL, in one round trip to PostgreSQL. Returns the selected row.

    What is sent together is one transaction there. `row` may not learn its `id`.
    """
    connection = connections[DEFAULT_DB_ALIAS]
    if connection.vendor == "postgresql":
        then, values = f"{_insert(type(row), False)}; {then}", [*_values(row), *values]
    else:
        insert(row)
    with connection.cursor() as cursor:
        cursor.execute(then, values)
        return tuple(cursor.fetchone())


def insert_with_children(
    parent: Model,
    unique: Sequence[str],
    child: type[Model],
    columns: Mapping[str, Sequence[int] | Sequence[bytes]],
    then: str,
    values: Sequence[int],
) -> tuple[Any, ...]:
    """`insert_then` in a transaction of its own, with rows of `child` in the parent's shard.

    `unique` finds the parent again. The bytes in one of `columns` must be of one length.
    """
    connection, table = connections[DEFAULT_DB_ALIAS], parent._meta.db_table
    names = _quoted(("shard", f"{parent._meta.model_name}_id", *columns))
    into = f"INSERT INTO {child._meta.db_table} ({names})"
    if connection.vendor == "sqlite":
        with transactions.atomic(), connection.cursor() as cursor:
            insert(parent)
            own = vars(parent)["shard"], parent.pk
            rows = [(*own, *row) for row in zip(*columns.values(), strict=True)]
            cursor.executemany(f"{into} VALUES ({', '.join(['%s'] * len(rows[0]))})", rows)
            return tuple(cursor.execute(then, values).fetchone())
    # One parameter for each column, since PostgreSQL is slow to parse one for each value.
    selected, sent = [], list[Any]()
    for column in columns.values():
        if isinstance(first := column[0], bytes):
            selected.append(f"substring(%s FROM (n - 1) * {len(first)} + 1 FOR {len(first)})")
            sent.append(b"".join(cast(Sequence[bytes], column)))
        else:
            selected.append("(%s::bigint[])[n]")
            sent.append("{" + ",".join(map(str, column)) + "}")
    where = " AND ".join(f'"{name}" = %s' for name in unique)
    rest = f"FROM {table}, generate_series(1, {len(column)}) n WHERE {where}; {then}"
    sent += [*(getattr(parent, name) for name in unique), *values]
    # Inside another transaction, its failure must not spoil that one.
    with transactions.atomic() if connection.in_atomic_block else nullcontext():
        return insert_then(parent, f"{into} SELECT shard, id, {', '.join(selected)} {rest}", sent)


def _values(row: Model) -> list[Any]:
    return [getattr(row, name) for name in _columns(type(row))[1:]]


def new(model: type[M], **columns: object) -> M:
    """`model(**columns)`, made as unpickling does. The constructor takes longer than a query."""
    row, defaults = model.__new__(model), _defaults(model)
    if not columns.keys() <= defaults.keys():
        raise TypeError(f"{model.__name__} has no column {columns.keys() - defaults.keys()}")
    row.__dict__.update(defaults, **columns, _state=ModelState())
    return row


@cache
def _defaults(model: type[Model]) -> dict[str, object]:
    blank = model()
    return {name: getattr(blank, name) for name in _columns(model)}


@cache
def _columns(model: type[Model]) -> tuple[str, ...]:
    """By their attributes' names."""
    for field in model._meta.concrete_fields:
        if not isinstance(getattr(field, "target_field", field), _AS_STORED):
            raise TypeError(f"{field} needs converting, so use the ORM for {model.__name__}")
    return tuple(field.attname for field in model._meta.concrete_fields)


def _in_table(model: type[Model]) -> tuple[str, ...]:
    by_attribute = {field.attname: str(field.column) for field in model._meta.concrete_fields}
    return tuple(by_attribute[name] for name in _columns(model))


def _quoted(columns: tuple[str, ...]) -> str:
    return ", ".join(f'"{column}"' for column in columns)


@cache
def _select(model: type[Model], where: tuple[str, ...], lock: bool) -> str:
    condition = " AND ".join(f'"{column}" = %s' for column in where)
    select = f"SELECT {_quoted(_in_table(model))} FROM {model._meta.db_table} WHERE {condition}"
    return f"{select} FOR NO KEY UPDATE" if lock else select


@cache
def _join(model: type[Model], parent: type[Model], where: tuple[str, ...]) -> str:
    columns = [*(f'm."{c}"' for c in _in_table(model)), *(f'p."{c}"' for c in _in_table(parent))]
    condition = " AND ".join(f'm."{column}" = %s' for column in where)
    return (
        f"SELECT {', '.join(columns)} FROM {model._meta.db_table} m JOIN {parent._meta.db_table} p "
        f"ON p.id = m.{parent._meta.model_name}_id WHERE {condition}"
    )


@cache
def _insert(model: type[Model], returning: bool) -> str:
    columns = _in_table(model)[1:]
    values = ", ".join(["%s"] * len(columns))
    insert = f"INSERT INTO {model._meta.db_table} ({_quoted(columns)}) VALUES ({values})"
    return f"{insert} RETURNING id" if returning else insert
