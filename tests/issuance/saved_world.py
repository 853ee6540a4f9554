"""A populated world, kept to be copied: making one costs far more than most tests do."""

import secrets
import shutil

from django.db import connection

from authority.models import NodeState
from tests.issuance.checks import tables
from vpki.certificates import to_der
from vpki.root import Root


class SavedWorld:
    def __init__(self, world, folder):
        self._folder = shutil.copytree(world.folder, folder, dirs_exist_ok=True)
        self._tables = {table: rows for table, rows in tables("authority_").items() if rows}
        self._listeners = dict(world.transport.listeners)

    def copy_to(self, world):
        shutil.copytree(self._folder, world.folder, dirs_exist_ok=True)
        with connection.cursor() as cursor:
            for table, rows in self._tables.items():
                places = ", ".join(["%s"] * len(rows[0]))
                cursor.executemany(f'INSERT INTO "{table}" VALUES ({places})', rows)
        NodeState.objects.update(revision=secrets.token_hex(16))
        world.transport.listeners.update(self._listeners)
        world.root = Root(world.root.folder)
        world.root_der = to_der(world.root.certificate)
