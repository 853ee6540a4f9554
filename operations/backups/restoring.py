"""Bringing a backup back into an empty node: all of it, or nothing."""

import re
from contextlib import ExitStack
from pathlib import Path

from django.conf import settings
from django.db import connection

from authority import audit, clock
from authority.federation.copies import neighbours
from authority.management.base import prepare_node
from authority.node import current_node
from authority.node.configuration import reconfigure
from authority.node.home import database_id, label, write_label
from authority.operators.logins import seal_plain_secrets
from authority.revocation import crls
from authority.storage.transactions import atomic
from operations.backups import recovering, staging, tables, upgrading
from operations.backups.archive import File, Manifest, Reader
from operations.backups.taking import KEYS, SECRET_KEY, node_of
from operations.backups.taking_back import LEAD
from vpki.encoding.files import read_file, write_private
from vpki.errors import SecmaceError
from vpki.period import show_time

_KEY_FILE = re.compile(rf"{KEYS}/[^./\0][^/\0]*")


def restore(backup: Reader, actor: str, *, last_state: bool) -> tuple[Manifest, int]:
    """Also returns how many enrolment tokens it made void."""
    manifest, files = _inspect(backup)
    home: Path = settings.SECMACE_HOME
    _require_no_other_files(home, files)
    _require_fitting_home(backup)
    with (
        upgrading.up_to_date(backup, manifest, home) as records,
        staging.partitions_loaded(records()),
        ExitStack() as undo,
    ):
        with atomic(across_shards=True):
            tables.require_empty()
            # Files first. If the process dies, running it again finds them the same and goes on.
            for name, content in files.items():
                if not (home / name).exists():
                    undo.callback((home / name).unlink, missing_ok=True)
                write_private(home / name, content)
            tables.load(records())
            voided = _catch_up(manifest, actor, last_state)
        undo.pop_all()
    write_label()
    return manifest, voided


def _inspect(backup: Reader) -> tuple[Manifest, dict[str, bytes]]:
    """Reads to the end, so that a damaged file is refused before anything is changed."""
    records = iter(backup)
    manifest = next(records, None)
    if not isinstance(manifest, Manifest):
        raise SecmaceError("the backup has no manifest")
    files = {record.path: record.content for record in records if isinstance(record, File)}
    for name in files:
        if name not in (SECRET_KEY, audit.checkpoint_file().name) and not _KEY_FILE.fullmatch(name):
            raise SecmaceError(f"the backup holds {name!r}, which is not a file of a node")
    upgrading.require_known(manifest)
    return manifest, files


def _require_fitting_home(backup: Reader) -> None:
    """The node's own old home will do, or a new one. It leaves the database with empty tables."""
    if (own := label()) and own.node != node_of(backup):
        home = settings.SECMACE_HOME
        raise SecmaceError(f"restore needs an empty node, and {home} belongs to another")
    if database_id():
        raise tables.not_empty()
    prepare_node(restoring=True)


def _require_no_other_files(home: Path, files: dict[str, bytes]) -> None:
    for path in filter(Path.exists, [*(home / KEYS).glob("[!.]*"), audit.checkpoint_file()]):
        if files.get(path.relative_to(home).as_posix()) != read_file(path):
            raise SecmaceError(f"restore needs an empty node, and this one has {path}")


def _catch_up(manifest: Manifest, actor: str, last_state: bool) -> int:
    """Peers and vehicles have seen later entries and CRLs, and would refuse the backup's own."""
    connection.check_constraints()
    now = clock.now()
    # Unless all clocks may have been ahead at the backup, which the peers will then put right.
    if now.is_behind and (now.is_set_back or now.known.settled is None):
        taken = show_time(manifest.taken_at)
        raise SecmaceError(f"the clock shows {show_time(now)}, but the backup is from {taken}")
    voided = 0
    if not last_state:
        voided = recovering.begin(manifest.taken_at, actor, now)
    elif any(
        map(neighbours, current_node().authorities())
    ):  # it went on checking in until it stopped
        recovering.begin_epoch()
    seal_plain_secrets()
    with reconfigure(now, lowest_sequence=now + LEAD):
        pass
    for local in current_node().authorities():
        for key in local.unexpired_keys(now) if local.role != "ra" else ():
            crls.publish(key, now, lowest=now + LEAD)
    said = ", declared to be the node's last state" if last_state else ""
    detail = f"from the backup of {show_time(manifest.taken_at)}{said}"
    audit.record("", actor, "node-restored", "", detail, now)
    return voided
