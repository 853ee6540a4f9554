"""Reading a store where nothing can be written: SQLite's usual way needs 32 KB for an index."""

import os
import sqlite3
from contextlib import closing, suppress
from pathlib import Path

_LITTLE_ROOM = 64 * 1024


def read_copy(path: Path) -> sqlite3.Connection:
    """The whole database, in memory."""
    try:
        return _copy(path, "mode=rw")
    except sqlite3.OperationalError:
        log = path.with_name(f"{path.name}-wal")
        if log.exists() and log.stat().st_size:
            raise
        return _copy(path, "immutable=1")  # not even an empty log can be made


def _copy(path: Path, option: str) -> sqlite3.Connection:
    address = f"{path.absolute().as_uri()}?{option}"
    with closing(sqlite3.connect(address, timeout=30, uri=True)) as source:
        source.execute("PRAGMA locking_mode = EXCLUSIVE")  # which keeps the index in memory
        source.execute("SELECT count(*) FROM record").fetchone()
        copy = sqlite3.connect(":memory:", check_same_thread=False)
        source.backup(copy)
    return copy


def last_change(path: Path) -> list[tuple[int, int]]:
    found = []
    for file in (path, path.with_name(f"{path.name}-wal")):
        with suppress(OSError):
            if (status := file.stat()).st_size:
                found.append((status.st_mtime_ns, status.st_size))
    return found


def obstacle(folder: Path) -> str | None:
    """What keeps anything from being written there. SQLite says only "disk I/O error"."""
    with suppress(OSError):
        room = os.statvfs(folder)
        if room.f_flag & os.ST_RDONLY:
            return "its file system is read-only"
        if room.f_bavail * room.f_frsize < _LITTLE_ROOM or (room.f_files and not room.f_favail):
            return "its file system is full"
    return None
