"""A backup from an older release, brought up to date in a scratch database.

Migrations cannot share a transaction with the restore, which must leave all or nothing.
"""

import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from django.apps import apps
from django.core.management import call_command
from django.db import connections, transaction
from django.db.migrations.executor import MigrationExecutor
from django.db.migrations.loader import MigrationLoader

from secmace_site.backups import tables
from secmace_site.backups.archive import Manifest, Record
from vpki.errors import SecmaceError

_SCRATCH = "upgrade"


def require_known(manifest: Manifest) -> None:
    if not set(manifest.migrations) <= set(MigrationLoader(None).graph.nodes):
        raise SecmaceError("the backup is from a newer release; restore it with that one")


@contextmanager
def up_to_date(
    records: Iterable[Record], manifest: Manifest, home: Path
) -> Iterator[Iterable[Record]]:
    if set(manifest.migrations) == set(MigrationLoader(None).graph.nodes):
        yield records
        return
    with _scratch_database(home):
        executor = MigrationExecutor(connections[_SCRATCH])
        graph = executor.loader.graph
        in_order = dict.fromkeys(k for m in manifest.migrations for k in graph.forwards_plan(m))
        state = executor.migrate([], [(graph.nodes[key], False) for key in in_order])
        with transaction.atomic(_SCRATCH):
            tables.load(records, state.apps, _SCRATCH)
        call_command("migrate", database=_SCRATCH, verbosity=0, interactive=False)
        yield tables.dump(apps, _SCRATCH)


@contextmanager
def _scratch_database(home: Path) -> Iterator[None]:
    # In the node's own folder, since it holds all that the node does.
    with tempfile.TemporaryDirectory(prefix=".upgrade-", dir=home) as folder:
        wanted = {"ENGINE": "django.db.backends.sqlite3", "NAME": Path(folder, "scratch.sqlite3")}
        connections.settings[_SCRATCH] = connections.configure_settings({"default": wanted})[
            "default"
        ]
        try:
            yield
        finally:
            connections[_SCRATCH].close()
            del connections[_SCRATCH], connections.settings[_SCRATCH]
