from argparse import ArgumentParser, Namespace
from pathlib import Path

from authority import clock
from authority.issuance import freeze
from authority.management.base import Command as BaseCommand
from authority.monitoring.restoring import CLOSED
from authority.node import closure, current_node
from authority.operators import service_tokens
from authority.revocation import saved_crls
from authority.storage import database, deadlines
from operations.backups import archive, passphrases, reporting
from operations.backups.restoring import restore
from operations.configuration import environment
from operations.configuration.settings_file import file_with
from vpki.period import show_time

_UNKNOWN = [
    "vehicles registered, enrolled, renewed, suspended or reinstated since",
    "tickets and pseudonyms issued since, which cannot be resolved or newly revoked",
    "cases and reports since, and changes of operators and service tokens",
]


class Command(BaseCommand):
    help = "Bring a backup back into an empty node. Stop every process of the old node first."

    def arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("file", type=Path)
        parser.add_argument(
            "--last-state",
            action="store_true",
            help="the old node issued nothing after this backup, so no period need be refused",
        )
        parser.add_argument(
            "--crl",
            type=Path,
            action="append",
            default=[],
            metavar="FILE",
            help="a saved CRL or list of revoked tickets of the old node, or its `crls` folder",
        )

    def run(self, options: Namespace) -> None:
        given, own = saved_crls.read_all(*options.crl), saved_crls.folder()
        found = saved_crls.read_all(own) if own.is_dir() else {}
        with options.file.open("rb") as file:
            archive.read_salt(file)  # what is no backup needs no passphrase
            backup = archive.Reader(file, passphrases.for_reading(options.file))
            with deadlines.within(deadlines.BULK_SECONDS):
                manifest, voided = restore(backup, self.actor, last_state=options.last_state)
        lines = [f"The node is as it was at {show_time(manifest.taken_at)}."]
        fields: dict[str, object] = {}
        if given or not options.last_state:
            recovered, fields = reporting.recover(given, found, clock.now())
            lines += recovered
        holds, held = freeze.describe_freezes(clock.now())
        lines += holds
        if voided:
            lines.append(
                f"{voided:,} enrolment tokens may have been used since, and are void: "
                "`secmace reissue_tokens` makes new ones."
            )
        tokens = [token.name for token in service_tokens.all_tokens().filter(revoked_at=None)]
        if tokens and options.last_state:
            lines.append(f"These service tokens are not revoked: {', '.join(tokens)}.")
        elif tokens:
            names = ", ".join(tokens)
            lines.append(
                f"These service tokens may have been revoked since, and are paused: {names}."
            )
        unknown = [] if options.last_state else _UNKNOWN
        if unknown:
            lines += [
                "It cannot know of these (see docs/operate/backup.md):",
                *(f"  {x}" for x in unknown),
            ]
            lines += ["If it issued nothing after the backup, see `freeze lift`."] * bool(held)
        lines += [CLOSED] * (closed := current_node().closed)
        if other := environment.overridden_database():
            lines.append(
                f"WARNING: the node is now in {database.describe()}, but its stored settings name "
                f"{other}, which a new shell or a restart would use. Before you start it, correct "
                f"DATABASE_URL in {file_with('DATABASE_URL')}, and in the node's file if you use "
                "`apply`."
            )
        self.report(
            "\n".join(lines),
            taken_at=manifest.taken_at,
            refuses_before=held,
            void_tokens=voided,
            paused_service_tokens=[] if options.last_state else tokens,
            unknown=unknown,
            reopen=closure.REOPEN if closed else None,
            other_database=other,
            **fields,
        )
