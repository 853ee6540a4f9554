"""A backup from an older release, brought up to date in a scratch database.

Migrations cannot share a transaction with the restore, which must leave all or nothing.
"""

import shutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from django.apps import apps
from django.core.management import call_command
from django.db import connections
from django.db.migrations.executor import MigrationExecutor

from authority.storage.new_tables import migrations
from authority.storage.transactions import atomic
from operations.backups import tables
from operations.backups.archive import Manifest, Reader, Record
from vpki.encoding.files import make_private_directory
from vpki.errors import SecmaceError

_SCRATCH = "upgrade"
_LOADED = "loaded"


def require_known(manifest: Manifest) -> None:
    if not set(manifest.migrations) <= set(migrations().graph.nodes):
        raise SecmaceError("the backup is from a newer release; restore it with that one")


@contextmanager
def up_to_date(
    backup: Reader, manifest: Manifest, home: Path
) -> Iterator[Callable[[], Iterable[Record]]]:
    """Yields what reads the records, each time from the start."""
    # In the node's own folder, since it holds all that the node does. It outlives an interruption.
    folder = home / f".upgrade-{backup.salt.hex()}"
    for earlier in home.glob(".upgrade-*"):
        if earlier != folder or not (folder / _LOADED).exists():
            shutil.rmtree(earlier)
    if set(manifest.migrations) == set(migrations().graph.nodes):
        yield lambda: backup
        return
    make_private_directory(folder)
    try:
        with _scratch_database(folder):
            if not (folder / _LOADED).exists():
                _load(backup, manifest)
                (folder / _LOADED).touch()
            call_command("migrate", database=_SCRATCH, verbosity=0, interactive=False)
            yield lambda: tables.dump(apps, _SCRATCH)
    except SecmaceError:  # refused, and not interrupted
        shutil.rmtree(folder)
        raise
    shutil.rmtree(folder)


def _load(backup: Reader, manifest: Manifest) -> None:
    executor = MigrationExecutor(connections[_SCRATCH])
    graph = executor.loader.graph
    in_order = dict.fromkeys(k for m in manifest.migrations for k in graph.forwards_plan(m))
    state = executor.migrate([], [(graph.nodes[key], False) for key in in_order])
    with atomic(using=_SCRATCH):
        tables.load(backup, state.apps, _SCRATCH)


@contextmanager
def _scratch_database(folder: Path) -> Iterator[None]:
    wanted = {"ENGINE": "django.db.backends.sqlite3", "NAME": folder / "scratch.sqlite3"}
    connections.settings[_SCRATCH] = connections.configure_settings({"default": wanted})["default"]
    try:
        yield
    finally:
        connections[_SCRATCH].close()
        del connections[_SCRATCH], connections.settings[_SCRATCH]
