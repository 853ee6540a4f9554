"""The database as a whole: where it is, making it, and shrinking it."""

import os
import socket
import sqlite3
from collections.abc import Iterable
from contextlib import closing, suppress
from pathlib import Path

from django.db import OperationalError, connection
from django.db.models import Func, Model, TextField

from authority.storage import deadlines
from vpki.errors import SecmaceError

SQLITE_FILE = "secmace.sqlite3"


def is_in_the_home() -> bool:
    return connection.vendor == "sqlite"


def describe() -> str:
    config = connection.settings_dict
    if is_in_the_home():
        return f"SQLite, {Path(config['NAME']).name}"
    port = f":{config['PORT']}" if config["PORT"] else ""
    return f"postgresql://{config['HOST']}{port}/{config['NAME']}"


def has_table(model: type[Model]) -> bool:
    if is_in_the_home() and connection.connection is None:
        name = str(connection.settings_dict["NAME"])
        if not name.startswith("file:") and not Path(name).exists():  # connecting would make it
            return False
    return model._meta.db_table in connection.introspection.table_names()


def is_unused_file_in(home: Path) -> bool:
    """Whether the home has a node in SQLite, although the settings name a server."""
    uri = f"{(home / SQLITE_FILE).as_uri()}?mode=ro"
    if not is_in_the_home():
        with suppress(sqlite3.Error), closing(sqlite3.connect(uri, uri=True)) as database:
            return bool(database.execute("SELECT 1 FROM authority_nodestate").fetchone())
    return False


def in_hex(column: str) -> Func:
    template = "hex(%(expressions)s)" if is_in_the_home() else "encode(%(expressions)s, 'hex')"
    return Func(column, template=template, output_field=TextField())


def shrink(models: Iterable[type[Model]]) -> None:
    """It would use their free space again, but never give it back. Issuing must wait."""
    statements = [f"VACUUM (FULL, ANALYZE) {model._meta.db_table}" for model in models]
    with deadlines.within(deadlines.BULK_SECONDS), connection.cursor() as cursor:
        for statement in ["VACUUM"] if is_in_the_home() else statements:
            cursor.execute(statement)


def create_if_missing() -> str | None:
    """On PostgreSQL, where its user may. Returns its name if this made it."""
    try:
        if not is_in_the_home():
            connection.ensure_connection()
    except OperationalError:
        return _create(str(connection.settings_dict["NAME"]))
    return None


def _create(name: str) -> str | None:
    import psycopg2
    from psycopg2 import sql

    try:
        server = psycopg2.connect(**connection.get_connection_params() | {"dbname": "postgres"})
    except psycopg2.Error:
        return None  # the node's own connection will give the cause
    with closing(server), server.cursor() as cursor:
        server.autocommit = True
        create = sql.SQL("CREATE DATABASE {} ENCODING 'UTF8' TEMPLATE template0")
        wait = deadlines.begin(socket.socket(fileno=os.dup(server.fileno())))
        try:
            cursor.execute("SELECT FROM pg_database WHERE datname = %s", [name])
            if cursor.rowcount:
                return None
            cursor.execute(create.format(sql.Identifier(name)))
        except psycopg2.Error as error:
            cause = str(error).strip().partition("\n")[0]
            raise SecmaceError(
                f"there is no database {name}, and it cannot be created ({cause}); "
                f"have an administrator run `createdb --owner {server.info.user} {name}`"
            ) from error
        finally:
            deadlines.end(wait)
            wait.connection.close()
    return name
