"""Single rows by SQL that is compiled once.

The ORM takes longer to compile a query than the database does to run it, and issuing makes six.
Only for models whose columns are all integers, text or bytes, which need no conversion, and whose
defaults are constants.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

from django.core.exceptions import ObjectDoesNotExist
from django.db import DEFAULT_DB_ALIAS, connections, transaction
from django.db.models import Model
from django.db.models.base import ModelState

from authority.storage import writers_queue

M = TypeVar("M", bound=Model)
P = TypeVar("P", bound=Model)


@contextmanager
def writing() -> Iterator[None]:
    """A short transaction."""
    connection = connections[DEFAULT_DB_ALIAS]
    if connection.vendor != "sqlite" or connection.in_atomic_block:
        with transaction.atomic():
            yield
        return
    with writers_queue.turn(), transaction.atomic():
        yield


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
    return tuple(field.attname for field in model._meta.concrete_fields)


def _quoted(columns: tuple[str, ...]) -> str:
    return ", ".join(f'"{column}"' for column in columns)


@cache
def _select(model: type[Model], where: tuple[str, ...], lock: bool) -> str:
    condition = " AND ".join(f'"{column}" = %s' for column in where)
    select = f"SELECT {_quoted(_columns(model))} FROM {model._meta.db_table} WHERE {condition}"
    return f"{select} FOR NO KEY UPDATE" if lock else select


@cache
def _join(model: type[Model], parent: type[Model], where: tuple[str, ...]) -> str:
    columns = [*(f'm."{c}"' for c in _columns(model)), *(f'p."{c}"' for c in _columns(parent))]
    condition = " AND ".join(f'm."{column}" = %s' for column in where)
    return (
        f"SELECT {', '.join(columns)} FROM {model._meta.db_table} m JOIN {parent._meta.db_table} p "
        f"ON p.id = m.{parent._meta.model_name}_id WHERE {condition}"
    )


@cache
def _insert(model: type[Model], returning: bool) -> str:
    columns = _columns(model)[1:]
    values = ", ".join(["%s"] * len(columns))
    insert = f"INSERT INTO {model._meta.db_table} ({_quoted(columns)}) VALUES ({values})"
    return f"{insert} RETURNING id" if returning else insert
