from argparse import ArgumentParser, Namespace

from django.db import transaction

from authority import audit
from authority.management.base import NodeCommand
from authority.node import timekeeping
from vpki.period import show_time


class Command(NodeCommand):
    help = "Show how far the node believes its clock, or confirm that the clock is right."

    def arguments(self, parser: ArgumentParser) -> None:
        verbs = parser.add_subparsers(dest="verb", required=True)
        verbs.add_parser("show", help="the clock, and the time up to which records may be deleted")
        verbs.add_parser("confirm", help="only if it is right: records are then deleted by it")

    def run(self, options: Namespace) -> None:
        now = self.now
        if options.verb == "confirm":
            with transaction.atomic():
                was = f"the mark was at {show_time(timekeeping.stored(now).mark)}"
                timekeeping.confirm(now)
                audit.record("", self.actor, "clock-confirmed", "", was, now)
        mark = timekeeping.mark(now)
        text = f"The clock shows {show_time(now)}. Records are deleted as at {show_time(mark)}."
        self.report(text, now=now, mark=mark)
