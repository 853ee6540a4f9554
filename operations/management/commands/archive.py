from argparse import ArgumentParser, Namespace

from authority.management.base import NodeCommand
from operations import archiving


class Command(NodeCommand):
    help = "Move the records of tickets that have ended to the archive now, as the schedule does."

    def arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument(
            "--shrink",
            action="store_true",
            help="then give the free space back to the disk; nothing is issued meanwhile",
        )

    def run(self, options: Namespace) -> None:
        moved = archiving.archive_ended(self.now)
        if options.shrink:
            archiving.shrink_live_tables()
        lines = [f"{name} archived {count:,} tickets." for name, count in moved.items()]
        self.report("\n".join(lines) or "This node has no LTCA or PCA.", archived=moved)
