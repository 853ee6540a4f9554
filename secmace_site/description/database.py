"""Creating a new node's PostgreSQL database, where its user may."""

import os
import socket
from contextlib import closing
from pathlib import Path

from django.db import OperationalError, connection

from authority.node.home import SQLITE_FILE, label
from authority.storage import deadlines
from vpki.errors import SecmaceError


def create_if_missing(home: Path) -> str | None:
    """Returns its name if this made it. A home with a node needs its own, and not an empty one."""
    used = label() or any((home / name).exists() for name in ("keys", SQLITE_FILE))
    if connection.vendor != "postgresql" or used:
        return None
    try:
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
