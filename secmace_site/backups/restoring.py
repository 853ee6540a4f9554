"""Bringing a backup back into an empty node: all of it, or nothing."""

import re
from contextlib import ExitStack
from pathlib import Path

from django.conf import settings
from django.db import connection, transaction

from authority import audit, clock
from authority.issuance import restore_hold
from authority.management.base import prepare_node
from authority.node import current_node
from authority.node.configuration import reconfigure
from authority.revocation import crls
from secmace_site.backups import tables, upgrading
from secmace_site.backups.archive import File, Manifest, Reader
from secmace_site.backups.taking import KEYS, SECRET_KEY
from vpki.encoding.files import read_file, write_private
from vpki.errors import SecmaceError
from vpki.period import show_time

# Numbers come from the clock, but a burst of changes or a fast clock puts them ahead of this one.
_LEAD = 300
_KEY_FILE = re.compile(rf"{KEYS}/[^./\0][^/\0]*")


def restore(backup: Reader, actor: str, *, last_state: bool) -> Manifest:
    manifest, files = _inspect(backup)
    home: Path = settings.SECMACE_HOME
    _require_no_other_files(home, files)
    prepare_node()
    with upgrading.up_to_date(backup, manifest, home) as records, ExitStack() as undo:
        with transaction.atomic():
            tables.require_empty()
            # Files first. If the process dies, running it again finds them the same and goes on.
            for name, content in files.items():
                if not (home / name).exists():
                    undo.callback((home / name).unlink, missing_ok=True)
                write_private(home / name, content)
            tables.load(records)
            _catch_up(manifest, actor, last_state)
        undo.pop_all()
    return manifest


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


def _require_no_other_files(home: Path, files: dict[str, bytes]) -> None:
    for path in filter(Path.exists, [*(home / KEYS).glob("[!.]*"), audit.checkpoint_file()]):
        if files.get(path.relative_to(home).as_posix()) != read_file(path):
            raise SecmaceError(f"restore needs an empty node, and this one has {path}")


def _catch_up(manifest: Manifest, actor: str, last_state: bool) -> None:
    """Peers and vehicles have seen later entries and CRLs, and would refuse the backup's own."""
    connection.check_constraints()
    now = clock.now()
    if not last_state:
        restore_hold.hold_after_restore(actor, now)
    with reconfigure(now, lowest_sequence=now + _LEAD):
        pass
    for host in current_node().hosts():
        for key in host.unexpired_keys(now) if host.role != "ra" else ():
            crls.publish(key, now, lowest=now + _LEAD)
    said = ", declared to be the node's last state" if last_state else ""
    detail = f"from the backup of {show_time(manifest.taken_at)}{said}"
    audit.record("", actor, "node-restored", "", detail, now)
