from argparse import ArgumentParser, Namespace
from pathlib import Path

from authority.issuance import restore_hold
from authority.management.base import Command as BaseCommand
from secmace_site.backups import archive, passphrases
from secmace_site.backups.restoring import restore
from vpki.period import show_time


class Command(BaseCommand):
    help = "Bring a backup back into an empty node. Stop every process of the old node first."

    def arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("file", type=Path)
        parser.add_argument(
            "--last-state",
            action="store_true",
            help="the old node issued nothing after this backup, so no period need be refused",
        )

    def run(self, options: Namespace) -> None:
        with options.file.open("rb") as file:
            archive.read_salt(file)  # what is no backup needs no passphrase
            backup = archive.Reader(file, passphrases.for_reading(options.file))
            manifest = restore(backup, self.actor, last_state=options.last_state)
        lines, held = restore_hold.describe_holds(self.now)
        lines.insert(0, f"The node is as it was at {show_time(manifest.taken_at)}.")
        if not options.last_state:
            lines += [
                "Later revocations, enrolments and changes of trust are forgotten: repeat them "
                "before you serve (see docs/backup.md).",
                *(["If it issued nothing after the backup, see `hold lift`."] if held else []),
            ]
        self.report("\n".join(lines), taken_at=manifest.taken_at, refuses_before=held)
