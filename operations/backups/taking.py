"""Copying a node while it runs."""

import os
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from django.conf import settings

from authority import audit
from authority.node.home import database_id, node_id
from authority.storage.transactions import snapshot
from operations.backups import archive, tables
from operations.backups.archive import File, Manifest, Record, Row, Table
from vpki.encoding.files import private_file, read_file
from vpki.errors import SecmaceError

SECRET_KEY = "secret_key"
KEYS = "keys"


def check_destination(path: Path) -> None:
    if not path.parent.is_dir():
        raise SecmaceError(f"cannot write {path}: there is no folder {path.parent}")
    if not os.path.lexists(path):
        return
    if path.is_file():
        with path.open("rb") as file:
            if file.read(len(archive.MAGIC)) in (b"", archive.MAGIC):
                return
    raise SecmaceError(f"{path} exists and is not a backup, so it is left as it is")


def require_same_node(path: Path, passphrase: Callable[[], str]) -> None:
    """Before the backup at `path` is replaced."""
    if not (path.exists() and path.stat().st_size):
        return
    try:
        with path.open("rb") as file:
            theirs = node_of(archive.Reader(file, passphrase()))
    except SecmaceError as error:
        raise SecmaceError(
            f"{path} is left as it is, since it may be another node's backup ({error}); "
            "move it away, or choose another file"
        ) from error
    if theirs not in (None, ours := database_id()):
        raise SecmaceError(
            f"{path} is a backup of another node, {theirs}, so it is left as it is; "
            f"this one is {ours or 'empty'}"
        )


def node_of(records: Iterable[Record]) -> str | None:
    """The id of the node in a backup. None if it was empty."""
    table = None
    for record in records:
        if table and isinstance(record, Row):
            return node_id(record.values[table.columns.index("puzzle_secret")])
        if isinstance(record, Table):
            table = record if record.model == "authority.nodestate" else None
    return None


def take_backup(path: Path, passphrase: str, now: int) -> None:
    # The checkpoint before the snapshot, so that it never speaks of entries that the copy lacks.
    checkpoint = [*_files(audit.checkpoint_file())]
    with private_file(path) as file, snapshot():
        archive.write(file, _records(checkpoint, now), passphrase)


def _records(checkpoint: list[File], now: int) -> Iterator[Record]:
    migrations, models = tables.schema()  # the first query fixes the snapshot's moment
    yield Manifest(int(now), migrations)
    yield from checkpoint
    yield File(SECRET_KEY, str(settings.SECRET_KEY).encode())
    # The keys after it: a key's file is written before its row.
    yield from _files(*sorted((settings.SECMACE_HOME / KEYS).glob("[!.]*")))
    yield from tables.dump(models)


def _files(*paths: Path) -> Iterator[File]:
    for path in filter(Path.is_file, paths):
        yield File(path.relative_to(settings.SECMACE_HOME).as_posix(), read_file(path))
