from argparse import ArgumentParser, Namespace

from authority import audit, clock
from authority.federation import check_ins
from authority.management.base import NodeCommand
from authority.node import timekeeping
from authority.storage.transactions import atomic
from vpki.period import show_time


class Command(NodeCommand):
    help = "Show how far the node believes its clock, or confirm that the clock is right."

    def arguments(self, parser: ArgumentParser) -> None:
        verbs = parser.add_subparsers(dest="verb", required=True)
        verbs.add_parser("show", help="the clock, and the time up to which records may be deleted")
        verbs.add_parser("confirm", help="ends the warnings, unless the peers disagree")

    def run(self, options: Namespace) -> None:
        if options.verb == "confirm":
            check_ins.check_in(self.now)
            with atomic():
                now = clock.now()
                was = f"the node had counted up to {show_time(now.known.watermark)}"
                timekeeping.confirm(now)
                audit.record("", self.actor, "clock-confirmed", "", was, now)
        now = clock.now()
        text = f"The clock shows {show_time(now)}."
        text += f" Records are deleted as at {show_time(now.earliest)}."
        text += f" The peers disagree: {now.dispute}." * bool(now.dispute)
        self.report(text, now=now, mark=now.earliest, latest=now.latest, dispute=now.dispute)
