"""Records in memory, or in an SQLite file that several processes share."""

from obu.store.file import FILE_NAME, LOCK_SECONDS, VERSION, FileStore, StorageError
from obu.store.memory import R, Store

__all__ = ["FILE_NAME", "LOCK_SECONDS", "VERSION", "FileStore", "R", "StorageError", "Store"]
