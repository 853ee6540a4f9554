"""What the migrations that a database lacks will lock, and whether the node can serve meanwhile."""

import re
import sqlite3
from contextlib import closing
from dataclasses import dataclass

from django.db import connection
from django.db.migrations import Migration
from django.db.migrations.executor import MigrationExecutor
from django.db.migrations.recorder import MigrationRecorder

from authority.storage import database, new_tables, shards
from vpki.errors import SecmaceError

# The last migrations of the release whose replicas can serve beside this one's.
LAST_RELEASE = (
    ("authority", "0007_archive"),
    ("ltca", "0005_listed_tickets"),
    ("pca", "0005_shards_and_archive"),
    ("ra", "0002_dismissals_and_early_revocation"),
    ("vehicles", "0004_fill_fleets_and_revocations"),
)
FEW_ROWS = 200_000  # a lock for reading so many is over before a vehicle's request times out
_LOCKED = re.compile(r'(?:ALTER TABLE|REFERENCES|INDEX "\w+" ON) "(\w+)"')
_READ_WHOLE = re.compile(r'INDEX "\w+" ON "(\w+)"|ALTER TABLE "(\w+)" ADD CONSTRAINT')
_ROWS = """
    SELECT (SUM(GREATEST(reltuples, COALESCE(n_live_tup, 0))))::bigint
    FROM pg_class LEFT JOIN pg_stat_user_tables ON relid = oid
    WHERE relkind = 'r' AND (oid = to_regclass(%(table)s) OR oid IN (
        SELECT inhrelid FROM pg_inherits WHERE inhparent = to_regclass(%(table)s)))
"""
_ON_SHARDS = """
    SELECT SUM(result::real)::bigint FROM pg_dist_partition, run_command_on_shards(logicalrelid,
        'SELECT GREATEST(reltuples, 0) FROM pg_class WHERE oid = ''%%s''::regclass')
    WHERE success AND (logicalrelid = to_regclass(%(table)s) OR logicalrelid IN (
        SELECT inhrelid FROM pg_inherits WHERE inhparent = to_regclass(%(table)s)))
"""
_OTHERS = """
    SELECT 1 FROM pg_stat_activity
    WHERE datname = current_database() AND usename = current_user AND pid <> pg_backend_pid()
"""


@dataclass(frozen=True, slots=True)
class Step:
    name: str
    locks: list[str]  # the tables that nobody can use until it ends
    reads: dict[str, int]  # those of them that it reads whole, with roughly their rows
    remark: str = ""

    @property
    def is_brief(self) -> bool:
        return sum(self.reads.values()) <= FEW_ROWS


@dataclass(frozen=True, slots=True)
class Plan:
    steps: list[Step]
    obstacle: str  # why no replica can serve through any of them

    @property
    def while_serving(self) -> bool:
        return not self.obstacle and all(step.is_brief for step in self.steps)


def applied() -> set[tuple[str, str]]:
    """Refuses a database that a newer release has migrated."""
    recorder, loader = MigrationRecorder(connection), new_tables.migrations()
    found = set(recorder.migration_qs.values_list("app", "name")) if recorder.has_table() else set()
    own = {app for app, _ in LAST_RELEASE}
    if newer := sorted(key for key in found - loader.graph.nodes.keys() if key[0] in own):
        raise SecmaceError(
            f"the database is from a newer release, with the migration {'.'.join(newer[-1])}: "
            "install that release, or restore a backup of this one"
        )
    return found


def has_other_clients() -> bool:
    if database.is_in_the_home():
        return _is_open_elsewhere()
    with connection.cursor() as cursor:
        cursor.execute(_OTHERS)
        return cursor.fetchone() is not None


def _is_open_elsewhere() -> bool:
    """With a write-ahead log, each connection keeps a shared lock on the file until it closes."""
    connection.close()
    with closing(sqlite3.connect(connection.settings_dict["NAME"], timeout=0)) as probe:
        try:
            probe.executescript("PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE; ROLLBACK")
        except sqlite3.Error as error:  # the migration itself will meet any other, and name it
            return error.sqlite_errorname.startswith("SQLITE_BUSY")
    return False


def plan() -> Plan:
    """It changes nothing."""
    done, executor = applied(), MigrationExecutor(connection)
    pending = [each for each, _ in executor.migration_plan(executor.loader.graph.leaf_nodes())]
    obstacle = ""
    if pending and database.is_in_the_home():
        obstacle = "SQLite locks the whole database, and copies each table that changes"
    elif pending and not done.issuperset(LAST_RELEASE):
        obstacle = "replicas that are older than the last release cannot use the new tables"
    if obstacle:
        return Plan([Step(str(each), [], {}) for each in pending], obstacle)
    return Plan([_step(executor, each) for each in pending], "")


def _step(executor: MigrationExecutor, migration: Migration) -> Step:
    """What its SQL does not show, a migration states as `copies` and `remark`."""
    sql = "\n".join(executor.loader.collect_sql([(migration, False)]))
    copied = getattr(migration, "copies", ())
    rows = {table: _rows(table) for table in {*_LOCKED.findall(sql), *copied}}
    whole = {*copied, *(one or other for one, other in _READ_WHOLE.findall(sql))}
    locks = sorted(table for table, count in rows.items() if count is not None)
    reads = {table: rows[table] or 0 for table in locks if table in whole}
    return Step(str(migration), locks, reads, getattr(migration, "remark", ""))


def _rows(table: str) -> int | None:
    """None if it does not exist yet. Counting would take as long as the step."""
    with connection.cursor() as cursor:
        cursor.execute("SELECT to_regclass(%s)", [table])
        if cursor.fetchone()[0] is None:
            return None
        cursor.execute(_ROWS, {"table": table})
        rows = cursor.fetchone()[0] or 0
        if shards.are_distributed():  # the coordinator's own table is then empty
            cursor.execute(_ON_SHARDS, {"table": table})
            rows += cursor.fetchone()[0] or 0
        return int(rows)
