"""A populated world, kept to be copied: making one costs far more than most tests do."""

import secrets
from itertools import chain

from django.db import connection

from authority.models import NodeState
from tests.support.tables import tables
from vpki.directory.root import Root
from vpki.encoding.files import write_private


class SavedWorld:
    def __init__(self, world):
        files = (f for name in ("home", "root") for f in (world.folder / name).rglob("*"))
        self._files = {f.relative_to(world.folder): f.read_bytes() for f in files if f.is_file()}
        self._tables = {table: rows for table, rows in tables("authority_").items() if rows}
        self._listeners = dict(world.transport.listeners)

    def copy_to(self, world):
        for name, content in self._files.items():
            write_private(world.folder / name, content)
        with connection.cursor() as cursor:
            for table, rows in self._tables.items():
                places = ", ".join([f"({', '.join(['%s'] * len(rows[0]))})"] * len(rows))
                cursor.execute(f'INSERT INTO "{table}" VALUES {places}', [*chain(*rows)])
        NodeState.objects.update(revision=secrets.token_hex(16))
        world.transport.listeners.update(self._listeners)
        world.root = Root(world.folder / "root")
