"""Locks on no row, held until the transaction ends. On SQLite the transaction is the lock."""

from enum import IntEnum

from django.db import connection


class Lock(IntEnum):
    POLICIES = 0x504F4C49
    ARCHIVE = 0x41524348
    REVOKING = 0x5245564F
    SHARD_COMMITS = 0x53484152
    RESTORING = 0x52455354


def hold(lock: Lock, *, shared: bool = False) -> None:
    if connection.vendor == "postgresql":
        function = "pg_advisory_xact_lock_shared" if shared else "pg_advisory_xact_lock"
        with connection.cursor() as cursor:
            cursor.execute(f"SELECT {function}(%s)", [lock.value])
