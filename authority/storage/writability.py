"""Whether the database would take a write, found out without making one."""

import os
import shutil
from pathlib import Path
from typing import NamedTuple

from django.db import connection

_LEAST_FREE_BYTES = 1024 * 1024
_STUCK_SECONDS = 5
_PROBE = """
SELECT current_setting('transaction_read_only')::bool,
    current_setting('synchronous_standby_names') <> ''
        AND current_setting('synchronous_commit') NOT IN ('off', 'local')
        AND (NOT EXISTS (SELECT FROM pg_stat_replication) OR EXISTS (
            SELECT FROM pg_stat_activity
            WHERE wait_event = 'SyncRep' AND query_start < now() - interval '5 s')),
    extract(epoch FROM clock_timestamp())::bigint,
    (SELECT min(holder.pid)
        FROM pg_stat_activity waiter, unnest(pg_blocking_pids(waiter.pid)) blocker
        JOIN pg_stat_activity holder ON holder.pid = blocker
        WHERE waiter.wait_event_type = 'Lock' AND waiter.datname = current_database()
            AND starts_with(coalesce(holder.state, 'idle'), 'idle')
            AND coalesce(holder.state_change, waiter.query_start) < now() - %s * interval '1 s')
"""


class Probe(NamedTuple):
    fault: str  # empty if there is none
    hangs: bool = False  # a write would wait, and not fail
    time: int | None = None  # by the server's clock
    partial: bool = False  # some writes go through


def probe() -> Probe:
    if connection.vendor != "postgresql":
        return Probe(_file_fault(Path(connection.settings_dict["NAME"])))
    with connection.cursor() as cursor:
        cursor.execute(_PROBE, [_STUCK_SECONDS])
        read_only, no_standby, time, stuck = cursor.fetchone()
    if read_only:
        if not connection.in_atomic_block:
            connection.close()  # the next one may reach a new primary, or have new defaults
        return Probe("the database is read-only", time=time)
    if no_standby:
        return Probe("the database waits for its synchronous standby", True, time)
    if stuck:
        fault = f"the database's session {stuck} is idle, and holds a lock for which others wait"
        return Probe(fault, time=time, partial=True)
    return Probe("", time=time)


def durability_turned_off() -> list[str]:
    """As they apply to this node's user and database."""
    if connection.vendor != "postgresql":
        return []
    with connection.cursor() as cursor:
        cursor.execute(
            "SELECT name FROM pg_settings "
            "WHERE name IN ('synchronous_commit', 'fsync') AND setting = 'off' ORDER BY name"
        )
        return [name for (name,) in cursor.fetchall()]


def _file_fault(path: Path) -> str:
    if not path.is_file():
        return ""
    if not (os.access(path, os.W_OK) and os.access(path.parent, os.W_OK)):
        return "the database is read-only"
    return "the database's disk is full" if shutil.disk_usage(path).free < _LEAST_FREE_BYTES else ""
