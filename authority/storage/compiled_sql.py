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


def run(sql: str, values: Sequence[Any] = (), *, many: bool = False) -> list[tuple[Any, ...]]:
    """The rows that the last statement of `sql` selects. With `many`, `values` are rows."""
    connection: Any = connections[DEFAULT_DB_ALIAS]
    if connection.vendor == "sqlite" and connection.is_plain():
        return connection.run_plainly(sql, values, many=many)  # type: ignore[no-any-return]
    with connection.cursor() as cursor:
        (cursor.executemany if many else cursor.execute)(sql, values)
        return list(cursor.fetchall()) if cursor.description else []


def find(model: type[M], *, lock: bool = False, **where: object) -> M | None:
    """The row with these values in a unique set of columns. `lock` holds it until the commit."""
    lock = lock and _is_postgresql()  # SQLite's transaction is the lock
    rows = run(_select(model, tuple(where), lock), tuple(where.values()))
    return _stored(model, rows[0]) if rows else None


def find_with(model: type[M], parent: type[P], **where: object) -> tuple[M, P] | None:
    """`find`, and in the same query the row of `parent` to which it points."""
    rows = run(_join(model, parent, tuple(where)), tuple(where.values()))
    split = len(_columns(model))
    return (_stored(model, rows[0][:split]), _stored(parent, rows[0][split:])) if rows else None


def _stored(model: type[M], row: Sequence[object]) -> M:
    if memoryview in map(type, row):
        row = [bytes(value) if type(value) is memoryview else value for value in row]
    found, state = model.__new__(model), ModelState()
    state.adding, state.db = False, DEFAULT_DB_ALIAS
    found.__dict__.update(zip(_columns(model), row, strict=True), _state=state)
    return found


def _is_postgresql() -> bool:
    return connections[DEFAULT_DB_ALIAS].vendor == "postgresql"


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
    places = ", ".join(["%s"] * len(values))
    rows = run(f'{select}"{column}" IN ({places})', [*where.values(), *values])
    return [(bytes(found), *rest) for found, *rest in rows] if _is_postgresql() else rows


def insert(row: Model) -> None:
    """Save a new row, which gets its `id` from the database."""
    returned = run(_insert(type(row), _is_postgresql()), _values(row))
    ((row.pk,),) = returned or run("SELECT last_insert_rowid()")
    row._state.adding, row._state.db = False, DEFAULT_DB_ALIAS


def insert_then(
    rows: Sequence[Model], then: str, values: Sequence[bytes | str | int]
) -> tuple[Any, ...]:
    """Insert `rows` and run more SQL, in one round trip to PostgreSQL. Returns the selected row.

    What is sent together is one transaction there. The rows do not learn their `id`.
    """
    first = _insert(type(rows[0]), False)
    statement = first + f", {first.rpartition('VALUES ')[2]}" * (len(rows) - 1)
    stored = [value for row in rows for value in _values(row)]
    if _is_postgresql():
        return run(f"{statement}; {then}", [*stored, *values])[0]
    run(statement, stored)
    return run(then, values)[0]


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
        with transactions.atomic():
            insert(parent)
            own = vars(parent)["shard"], parent.pk
            rows = [(*own, *row) for row in zip(*columns.values(), strict=True)]
            run(f"{into} VALUES ({', '.join(['%s'] * len(rows[0]))})", rows, many=True)
            return run(then, values)[0]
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
        return insert_then([parent], f"{into} SELECT shard, id, {', '.join(selected)} {rest}", sent)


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
