from argparse import ArgumentParser, Namespace
from contextlib import suppress
from pathlib import Path

from django.conf import settings
from django.db import DatabaseError

from authority.management.base import Command as BaseCommand
from authority.models import Heartbeat
from authority.monitoring.conditions import BACKUP
from authority.node.home import database_id, require_own_database
from authority.storage import deadlines, shards
from authority.storage.database import SQLITE_FILE
from operations.backups import checking, passphrases, tables
from operations.backups.taking import check_destination, require_same_node, take_backup
from vpki.errors import SecmaceError
from vpki.period import show_time


class Command(BaseCommand):
    help = "Write this node's database and key files to one encrypted file. It may be running."

    def arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("file", type=Path, help="an earlier backup there is replaced")
        parser.add_argument(
            "--check",
            action="store_true",
            help="write nothing, but prove that this backup restores, into a temporary node",
        )

    def run(self, options: Namespace) -> None:
        (self._check if options.check else self._take)(options.file)

    def _check(self, path: Path) -> None:
        taken_at, authorities, rows, entries = checking.check(path)
        self.report(
            f"{path} restores. It is from {show_time(taken_at)}, and has {sum(rows.values()):,} "
            f"rows. Its audit log is whole. Authorities: {', '.join(authorities) or 'none'}.",
            backup=str(path),
            taken_at=taken_at,
            authorities=authorities,
            rows=rows,
            audit_entries=entries,
        )

    def _take(self, path: Path) -> None:
        if not settings.SECMACE_HOME.is_dir():
            raise SecmaceError(f"there is no node in {settings.SECMACE_HOME}")
        check_destination(path)
        require_own_database()
        if database_id() is None and not (settings.SECMACE_HOME / SQLITE_FILE).exists():
            raise SecmaceError("there is no node to back up; check SECMACE_HOME and DATABASE_URL")
        tables.schema()
        require_same_node(path, lambda: passphrases.for_reading(path))
        # Rows come a hundred at a time. Only Citus gathers a whole table before the first.
        seconds = deadlines.BULK_SECONDS if shards.are_distributed() else deadlines.allowed()
        with deadlines.within(seconds):
            take_backup(path, passphrases.for_writing(path), self.now)
        # The backup is good even if the database is read-only, or is of an older release.
        with suppress(DatabaseError), deadlines.within(5):
            if database_id():
                Heartbeat.objects.update_or_create(pk=BACKUP, defaults={"time": self.now})
        size, key_file = path.stat().st_size, None
        text = f"The backup is in {path} ({size:,} bytes), encrypted under "
        if settings.SECMACE_BACKUP_PASSPHRASE:
            text += "SECMACE_BACKUP_PASSPHRASE."
        else:
            key_file = str(passphrases.key_file(path))
            text += (
                f"the passphrase in {key_file}, because SECMACE_BACKUP_PASSPHRASE is not set.\n"
                "It cannot be restored without that file. Store the two apart: whoever has both "
                "has the node's keys."
            )
        self.report(text, backup=str(path), bytes=size, taken_at=self.now, key_file=key_file)
