from argparse import ArgumentParser, Namespace
from pathlib import Path

from authority import audit
from authority.management.base import NodeCommand
from authority.models import Recovery
from authority.revocation import saved_crls
from authority.storage.transactions import atomic
from operations.backups import reporting
from vpki.errors import SecmaceError


class Command(NodeCommand):
    help = "After a restore, take revocations back from saved CRLs, and ask the peers again."

    def arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument(
            "files",
            nargs="*",
            type=Path,
            metavar="FILE",
            help="a CRL or list of revoked tickets of the old node, or its `crls` folder",
        )
        parser.add_argument(
            "--give-up", metavar="REASON", help="stop asking and warning: no copy is left anywhere"
        )

    def run(self, options: Namespace) -> None:
        given = saved_crls.read_all(*options.files)
        if options.give_up is not None and not options.give_up.strip():
            raise SecmaceError("--give-up must say why")
        Recovery.objects.update(answered=[], abandoned=False)
        lines, fields = reporting.recover(given, {}, self.now)
        if fields["unusable"]:
            raise SecmaceError("; ".join(fields["unusable"]))
        if options.give_up:
            with atomic():
                Recovery.objects.update(abandoned=True)
                audit.record("", self.actor, "recovery-abandoned", "", options.give_up, self.now)
            lines = ["The node no longer asks for its revocations."]
        self.report("\n".join(lines) or "There is nothing to recover.", **fields)
