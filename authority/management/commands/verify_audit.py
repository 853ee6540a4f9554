from argparse import ArgumentParser, Namespace
from pathlib import Path

from authority import audit
from authority.management.base import NodeCommand
from vpki.encoding.files import read_file


class Command(NodeCommand):
    help = "Check the audit log's hash chain and signed checkpoints for altered or removed entries."

    def arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument(
            "checkpoints",
            nargs="*",
            type=Path,
            metavar="CHECKPOINT",
            help="copies of audit-checkpoint.jws that were kept elsewhere",
        )

    def run(self, options: Namespace) -> None:
        state = audit.verify_log(read_file(p).decode(errors="replace") for p in options.checkpoints)
        self.report(
            f"The audit log is whole: {state.entries} entries, signed up to {state.signed_up_to}.",
            entries=state.entries,
            signed_up_to=state.signed_up_to,
        )
