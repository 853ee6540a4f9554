"""The one way to begin a transaction. The linter refuses Django's own elsewhere."""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, nullcontext
from typing import Any

from django.db import DEFAULT_DB_ALIAS, connections, transaction

from authority.storage import deadlines, locks, shards, writers_queue
from vpki.errors import SecmaceError

_READ_ONLY = "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY"


@contextmanager
def atomic(*, across_shards: bool = False, using: str = DEFAULT_DB_ALIAS) -> Iterator[None]:
    """All or nothing. Inside another, it is a savepoint. It also works as a decorator.

    Say `across_shards` if it writes to sharded tables and to others. Citus would commit a single
    shard first and the coordinator's own tables after it, so a crash between could leave a batch
    marked as revoked with nothing on the CRL.
    """
    connection = connections[using]
    own = using == DEFAULT_DB_ALIAS
    queues = own and connection.vendor == "sqlite" and not connection.in_atomic_block
    with writers_queue.turn() if queues else nullcontext(), transaction.atomic(using):
        if across_shards and shards.are_distributed():
            locks.hold(locks.Lock.SHARD_COMMITS, shared=True)  # a backup starts between two
            # A write to a table that Citus manages on the coordinator forces two phases.
            with connection.cursor() as cursor:
                cursor.execute(f"DELETE FROM {shards.TWO_PHASE}")
        yield


@contextmanager
def releasing_locks() -> Iterator[None]:
    """For reading in a long transaction: rolling back to a savepoint frees the tables' locks."""
    with transaction.atomic():
        yield
        transaction.set_rollback(True)


@contextmanager
def alone(lock: locks.Lock, refusal: str) -> Iterator[None]:
    """A lock for the length of several transactions. A pool would not keep a session's own."""
    if connections[DEFAULT_DB_ALIAS].vendor != "postgresql":
        yield
        return
    with closing(connections[DEFAULT_DB_ALIAS].copy()) as other:
        other.set_autocommit(False)
        with other.cursor() as cursor:
            idle = f"{deadlines.allowed():.0f}s"
            cursor.execute("SET LOCAL idle_in_transaction_session_timeout = %s", [idle])
            cursor.execute("SELECT pg_try_advisory_xact_lock(%s)", [lock.value])
            if not cursor.fetchone()[0]:
                raise SecmaceError(refusal)
        yield


@contextmanager
def snapshot() -> Iterator[None]:
    """For a backup: it reads one moment, and keeps no writer waiting."""
    connection: Any = connections[DEFAULT_DB_ALIAS]
    with ExitStack() as stack:
        if connection.vendor == "sqlite":
            connection.ensure_connection()
            stack.callback(setattr, connection, "transaction_mode", connection.transaction_mode)
            connection.transaction_mode = "DEFERRED"
            stack.enter_context(transaction.atomic())
        else:
            distributed = shards.are_distributed()
            with _no_commit_across_shards() if distributed else nullcontext():
                stack.enter_context(transaction.atomic())
                with connection.cursor() as cursor:
                    cursor.execute(_READ_ONLY)
                    if distributed:  # one connection to each worker, and so one snapshot there
                        cursor.execute("SET LOCAL citus.multi_shard_modify_mode = sequential")
                        cursor.execute("SELECT max(id) FROM pca_batch")
        yield


@contextmanager
def _no_commit_across_shards() -> Iterator[None]:
    """While each server takes its own snapshot, a second connection holds back what ties them
    together: commits on both, and new LTCs, to which a worker's ticket could point.
    """
    with closing(connections[DEFAULT_DB_ALIAS].copy()) as other:
        other.set_autocommit(False)
        with other.cursor() as cursor:
            cursor.execute("SELECT pg_advisory_xact_lock(%s)", [locks.Lock.SHARD_COMMITS.value])
            cursor.execute("LOCK TABLE vehicles_ltc IN SHARE MODE")
        yield
