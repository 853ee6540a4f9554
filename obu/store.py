"""Records in memory, or in an SQLite file that several processes share."""

import fcntl
import os
import sqlite3
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import msgspec

from obu.records import Record
from vpki.encoding.files import make_private_directory
from vpki.errors import SecmaceError, Unreachable

VERSION = 1
FILE_NAME = "obu.sqlite3"
LOCK_SECONDS = 120

R = TypeVar("R", bound=Record)


class Store:
    """Keeps nothing beyond this process. Threads may share it."""

    durable = False

    def __init__(self) -> None:
        self._tables: dict[type[Record], dict[str, Any]] = {}
        self._access = threading.RLock()
        self._turn = threading.RLock()

    def get(self, kind: type[R], record_id: str = "") -> R | None:
        with self._access:
            return self._table(kind).get(record_id)

    def all(self, kind: type[R]) -> list[R]:
        with self._access:
            return list(self._table(kind).values())

    def commit(self, *put: Record, drop: Sequence[Record] = ()) -> None:
        """All of it or none."""
        with self._access:
            for record in drop:
                self._table(type(record)).pop(record.id, None)
            for record in put:
                self._table(type(record))[record.id] = record

    @contextmanager
    def exclusive(self) -> Iterator[None]:
        """Held while asking for credentials or deleting keys. Reading needs no turn."""
        with self._turn:
            yield

    def scrub(self) -> None:
        """Leave no copy of what was dropped."""

    def close(self) -> None:
        pass

    def _table(self, kind: type[R]) -> dict[str, R]:
        return self._tables.setdefault(kind, {})


class FileStore(Store):
    """The tables in memory are a cache, forgotten whenever another process commits."""

    durable = True

    def __init__(self, home: Path, *, create: bool = False) -> None:
        super().__init__()
        self._path = home / FILE_NAME
        self._lock_path = self._path.with_suffix(".lock")
        self._data_version = self._turns = 0
        with self._reporting():
            if create:
                make_private_directory(home)
                # SQLite gives its side files the mode of this one.
                self._path.touch(0o600)
            elif not self._path.exists():
                raise SecmaceError(f"{home} holds no on-board unit; `secmace-obu enrol` makes one")
            self._database = sqlite3.connect(self._path, timeout=30, check_same_thread=False)
            try:
                self._prepare()
            except BaseException:
                self._database.close()
                raise

    def _prepare(self) -> None:
        execute = self._database.execute
        version = execute("PRAGMA user_version").fetchone()[0]
        if version > VERSION:
            raise SecmaceError(f"{self._path} was written by a newer release")
        execute("PRAGMA synchronous = FULL")
        execute("PRAGMA secure_delete = ON")
        # A small log is soon reused, and overwriting syncs faster than appending.
        execute("PRAGMA wal_autocheckpoint = 100")
        if not version:
            with self.exclusive():
                execute("PRAGMA journal_mode = WAL")
                execute(
                    "CREATE TABLE IF NOT EXISTS record (kind TEXT NOT NULL, id TEXT NOT NULL, "
                    "value BLOB NOT NULL, PRIMARY KEY (kind, id))"
                )
                execute(f"PRAGMA user_version = {VERSION}")

    def commit(self, *put: Record, drop: Sequence[Record] = ()) -> None:
        with self._access, self._reporting():
            with self._database:
                self._database.executemany(
                    "DELETE FROM record WHERE kind = ? AND id = ?",
                    [(type(record).__name__, record.id) for record in drop],
                )
                self._database.executemany(
                    "REPLACE INTO record VALUES (?, ?, ?)",
                    [(type(r).__name__, r.id, msgspec.msgpack.encode(r)) for r in put],
                )
            for record in drop:
                self._tables.get(type(record), {}).pop(record.id, None)
            for record in put:
                self._tables.get(type(record), {})[record.id] = record

    @contextmanager
    def exclusive(self) -> Iterator[None]:
        with self._turn:
            descriptor = None if self._turns else self._lock_out_others()
            self._turns += 1
            try:
                yield
            finally:
                self._turns -= 1
                if descriptor is not None:
                    os.close(descriptor)

    def scrub(self) -> None:
        with self._access, self._reporting():
            self._database.execute("PRAGMA wal_checkpoint(TRUNCATE)")

    def close(self) -> None:
        with self._access:
            self._database.close()

    def _lock_out_others(self) -> int:
        """The system frees the lock of a process that dies."""
        with self._reporting():
            descriptor = os.open(self._lock_path, os.O_RDWR | os.O_CREAT, 0o600)
        deadline = time.monotonic() + LOCK_SECONDS
        while time.monotonic() < deadline:
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                time.sleep(0.02)
            else:
                return descriptor
        os.close(descriptor)
        raise Unreachable(f"another process has kept {self._path} busy for {LOCK_SECONDS} s")

    def _table(self, kind: type[R]) -> dict[str, R]:
        with self._reporting():
            version = self._database.execute("PRAGMA data_version").fetchone()[0]
            if version != self._data_version:
                self._tables, self._data_version = {}, version
            if kind not in self._tables:
                query = "SELECT id, value FROM record WHERE kind = ?"
                rows = self._database.execute(query, [kind.__name__]).fetchall()
                self._tables[kind] = {
                    record_id: msgspec.msgpack.decode(value, type=kind) for record_id, value in rows
                }
        return self._tables[kind]

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except (OSError, sqlite3.Error, msgspec.DecodeError) as error:
            cause = getattr(error, "strerror", None) or error
            raise SecmaceError(f"cannot use {self._path}: {cause}") from error
