"""Records in an SQLite file that several processes share."""

import os
import sqlite3
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import msgspec

from obu.store import full_disk
from obu.store.memory import R, Store
from obu.store.records import Record
from vpki.encoding.files import lock_within, make_private_directory
from vpki.errors import SecmaceError, Unreachable

VERSION = 1
FILE_NAME = "obu.sqlite3"
LOCK_SECONDS = 120
GLANCE_SECONDS = 0.01
_FAULTS = (OSError, sqlite3.Error, msgspec.DecodeError)


class StorageError(SecmaceError):
    """The store cannot be read or written."""


class FileStore(Store):
    """The tables in memory are a cache, read again whenever another process commits."""

    durable = True
    _last_commit = object()  # of any store in this process

    def __init__(self, home: Path, *, create: bool = False) -> None:
        super().__init__()
        self._path = home / FILE_NAME
        self._lock_path = self._path.with_suffix(".lock")
        self._data_version = self._turns = 0
        self._decoded: dict[type[Record], dict[int, Any]] = {}  # by the hash of their bytes
        self._unsaved: dict[tuple[type[Record], str], tuple[Record, bool]] = {}  # put, or dropped
        # While a copy stands in for the file: the file's state then, and when to look again.
        self._copied: tuple[object, float] | None = None
        self._glanced: tuple[object, float] = None, 0
        with self._reporting():
            if create:
                make_private_directory(home)
                # SQLite gives its side files the mode of this one.
                self._path.touch(0o600)
            elif not self._path.exists():
                raise SecmaceError(f"{home} holds no on-board unit; `secmace-obu enrol` makes one")
            try:
                self._use(self._connect())
            except sqlite3.OperationalError:
                if create:
                    raise
                self._use_copy()

    def revision(self) -> int:
        with self._access:
            self._notice_others()
            return self._revision

    def recent_revision(self) -> int:
        # Asking SQLite costs a fifth of a verification.
        now, last = time.monotonic(), FileStore._last_commit
        if last is self._glanced[0] and now < self._glanced[1]:
            return self._revision
        revision = self.revision()
        self._glanced = last, now + GLANCE_SECONDS
        return revision

    def last_up_to(self, kind: type[R], number: int) -> R | None:
        """By the index, since weeks of pseudonyms would take longer to read than to sign under."""
        if self._unsaved or len(str(number)) != 10:  # ids are compared as text
            return super().last_up_to(kind, number)
        query = "SELECT value FROM record WHERE kind = ? AND id <= ? ORDER BY id DESC LIMIT 1"
        with self._access, self._reporting():
            self._notice_others()
            row = self._database.execute(query, [kind.stored_as(), str(number)]).fetchone()
            return msgspec.msgpack.decode(row[0], type=kind) if row else None

    def commit(self, *put: Record, drop: Sequence[Record] = ()) -> None:
        with self._access, self._reporting():
            if self._copied:
                self._leave_copy()
            with self._database:
                self._database.executemany(
                    "DELETE FROM record WHERE kind = ? AND id = ?",
                    [(record.stored_as(), record.id) for record in drop],
                )
                self._database.executemany(
                    "REPLACE INTO record VALUES (?, ?, ?)",
                    [(r.stored_as(), r.id, msgspec.msgpack.encode(r)) for r in put],
                )
            FileStore._last_commit = object()
            for record in (*drop, *put):
                self._unsaved.pop((type(record), record.id), None)
            for record in drop:
                self._tables.get(type(record), {}).pop(record.id, None)
                self._decoded.pop(type(record), None)  # it may hold a key
            for record in put:
                self._tables.get(type(record), {})[record.id] = record
            self._revision += 1

    def remember(self, *put: Record, drop: Sequence[Record] = ()) -> None:
        with self._access:
            # What waits goes with it: a delta must not be stored without its full CRL.
            changes = self._unsaved | {(type(r), r.id): (r, False) for r in drop}
            changes |= {(type(r), r.id): (r, True) for r in put}
            try:
                gone = [record for record, stays in changes.values() if not stays]
                self.commit(*(record for record, stays in changes.values() if stays), drop=gone)
            except StorageError:
                self._unsaved = changes
                self._forget()
                raise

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
            self._copied = None
            self._database.close()

    def _connect(self) -> sqlite3.Connection:
        database = sqlite3.connect(self._path, timeout=30, check_same_thread=False)
        try:
            version = self._version_of(database)
            database.execute("PRAGMA synchronous = FULL")
            database.execute("PRAGMA secure_delete = ON")
            # A small log is soon reused, and overwriting syncs faster than appending.
            database.execute("PRAGMA wal_autocheckpoint = 100")
            if not version:
                with self.exclusive():
                    database.execute("PRAGMA journal_mode = WAL")
                    database.execute(
                        "CREATE TABLE IF NOT EXISTS record (kind TEXT NOT NULL, id TEXT NOT NULL, "
                        "value BLOB NOT NULL, PRIMARY KEY (kind, id))"
                    )
                    database.execute(f"PRAGMA user_version = {VERSION}")
        except BaseException:
            database.close()
            raise
        return database

    def _version_of(self, database: sqlite3.Connection) -> int:
        version: int = database.execute("PRAGMA user_version").fetchone()[0]
        if version > VERSION:
            raise SecmaceError(f"{self._path} was written by a newer release")
        return version

    def _use(self, database: sqlite3.Connection) -> None:
        self._database, self._watch, self._copied = database, database.cursor(), None
        self._forget()

    def _use_copy(self) -> None:
        copy = full_disk.read_copy(self._path)
        self._version_of(copy)
        self._use(copy)
        self._copied = full_disk.last_change(self._path), time.monotonic() + 1

    def _leave_copy(self) -> None:
        copy = self._database
        self._use(self._connect())
        copy.close()

    def _forget(self) -> None:
        self._tables = {}
        self._revision += 1

    def _notice_others(self) -> None:
        try:  # not by `_reporting`, which would cost each message more than the query does
            if self._copied and time.monotonic() >= self._copied[1]:
                state = self._copied[0]
                self._copied = state, time.monotonic() + 1
                with suppress(sqlite3.OperationalError):
                    self._leave_copy()
                if self._copied and state != full_disk.last_change(self._path):
                    outdated = self._database
                    self._use_copy()
                    outdated.close()
            version = self._watch.execute("PRAGMA data_version").fetchone()[0]
        except _FAULTS as error:
            raise self._failure(error) from error
        if version != self._data_version:
            self._data_version = version
            self._forget()

    def _lock_out_others(self) -> int:
        """The system frees the lock of a process that dies."""
        with self._reporting():
            descriptor = os.open(self._lock_path, os.O_RDWR | os.O_CREAT, 0o600)
        if lock_within(descriptor, LOCK_SECONDS):
            return descriptor
        os.close(descriptor)
        raise Unreachable(f"another process has kept {self._path} busy for {LOCK_SECONDS} s")

    def _table(self, kind: type[R]) -> dict[str, R]:
        self._notice_others()
        if kind not in self._tables:
            with self._reporting():
                self._tables[kind] = self._read(kind)
        return self._tables[kind]

    def _read(self, kind: type[R]) -> dict[str, R]:
        """A record that has not changed is not decoded again: a long CRL takes 30 ms."""
        query = "SELECT value FROM record WHERE kind = ?"
        values = [value for (value,) in self._database.execute(query, [kind.stored_as()])]
        known = self._decoded.get(kind, {})
        self._decoded[kind] = decoded = {
            hash(value): known.get(hash(value)) or msgspec.msgpack.decode(value, type=kind)
            for value in values
        }
        table = {record.id: record for record in decoded.values()}
        for record, stays in self._unsaved.values():
            if type(record) is kind:
                table.pop(record.id, None)
                table |= {record.id: record} if stays else {}
        return table

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except _FAULTS as error:
            raise self._failure(error) from error

    def _failure(self, error: Exception) -> StorageError:
        cause = getattr(error, "strerror", None) or error
        if isinstance(error, sqlite3.OperationalError | OSError):
            cause = full_disk.obstacle(self._path.parent) or cause
        return StorageError(f"cannot use {self._path}: {cause}")
