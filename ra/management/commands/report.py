from argparse import ArgumentParser, Namespace
from typing import Any

from authority import clock
from authority.management.arguments import positive
from authority.management.base import NodeCommand, read_password
from authority.node import LocalAuthority
from authority.operators.shell_login import log_in
from ra import reports
from ra.models import Report
from ra.payloads.reading import read_content
from vpki.encoding.pem import read_serial
from vpki.period import show_time
from vpki.x509.identity import Role


class Command(NodeCommand):
    help = "Read and dismiss an RA's misbehaviour reports. `case reports` lists the suspects."

    def arguments(self, parser: ArgumentParser) -> None:
        verbs = parser.add_subparsers(dest="verb", required=True)
        entry = verbs.add_parser("list", help="list the reports of one pseudonym, newest first")
        entry.add_argument("serial", help="from `case reports`")
        show = verbs.add_parser("show", help="print a report and its signed message")
        show.add_argument("number", type=positive)
        dismiss = verbs.add_parser("dismiss", help="stop counting reports; this is logged")
        dismiss.add_argument("numbers", type=positive, nargs="+", metavar="number")
        dismiss.add_argument("--operator", required=True, help="asked for a password, as in `case`")
        dismiss.add_argument("--reason", required=True)
        for each in (entry, show, dismiss):
            each.add_argument("--ra", help="needed if this node hosts several")

    def run(self, options: Namespace) -> None:
        local = self.authority(options.ra, Role.RA)
        if options.verb == "list":
            self._list(local, read_serial(options.serial))
        elif options.verb == "show":
            report = reports.find(local, options.number)
            content = read_content(report.message)
            text = "\n".join([_headline(report), *content.lines()])
            self.report(text, **_fields(report), message=content.as_json())
        else:
            user = log_in(local, options.operator, read_password, self.actor)
            numbers = sorted(set(options.numbers))
            reports.dismiss(local, user, numbers, options.reason, clock.now())
            self.report(f"Dismissed: {', '.join(map(str, numbers))}.", dismissed=numbers)

    def _list(self, local: LocalAuthority, serial: bytes) -> None:
        found = list(reports.about(local, serial).defer("message"))
        text = "\n".join(map(_headline, found)) or f"No report names the pseudonym {serial.hex()}."
        self.report(text, reports=[_fields(report) for report in found])


def _headline(report: Report) -> str:
    by = report.dismissed_by
    return (
        f"Report {report.pk}, {show_time(report.received_at)}, from {report.reporter.hex()}: "
        f"{report.reason!r}" + (f", dismissed by {by}: {report.dismissal!r}" if by else "")
    )


def _fields(report: Report) -> dict[str, Any]:
    by = report.dismissed_by
    return {
        "report": report.pk,
        "suspect": report.suspect.hex(),
        "reporter": report.reporter.hex(),
        "received_at": report.received_at,
        "reason": report.reason,
        "dismissed": by and {"by": str(by), "at": report.dismissed_at, "reason": report.dismissal},
    }
