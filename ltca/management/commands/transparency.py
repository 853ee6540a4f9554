from argparse import ArgumentParser, ArgumentTypeError, Namespace
from datetime import UTC, datetime
from pathlib import Path

import msgspec

from authority.management.base import NodeCommand, prepare_node, write_output
from authority.node import current_node
from ltca.consent import transparency
from vpki.directory.trust import load_root
from vpki.encoding.files import read_file
from vpki.encoding.pem import read_binary
from vpki.errors import SecmaceError
from vpki.period import DAY, Period, to_datetime
from vpki.protocol.transparency import Report, verify_report
from vpki.x509.identity import Role


def _moment(text: str) -> int:
    try:
        given = datetime.fromisoformat(text.strip())
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is not a date such as 2027-01-31") from None
    return max(0, int(given.replace(tzinfo=given.tzinfo or UTC).timestamp()))


class Command(NodeCommand):
    help = "Write an LTCA's signed report of what each RA has asked for and got, or check one."

    def arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("--ltca", help="needed if this node hosts several")
        parser.add_argument("--since", type=_moment, help="in UTC; by default 30 days before")
        parser.add_argument("--until", type=_moment, help="not included; by default now")
        parser.add_argument("--out", type=Path, help="by default transparency-NAME-DATES.jws")
        parser.add_argument("--check", type=Path, metavar="FILE", help="against the audit log")
        parser.add_argument("--root", type=Path, help="check only its signature, with no node")

    def prepare(self) -> None:
        """Whoever has only the report and the root has no node."""

    def run(self, options: Namespace) -> None:
        if options.root and not options.check:
            raise SecmaceError("--root goes with --check")
        if not options.root:
            prepare_node()
        if options.check:
            return self._check(read_binary(read_file(options.check)), options.root)
        local = self.authority(options.ltca, Role.LTCA)
        # A report must not speak for time that is still to come.
        until = min(self.now + 1 if options.until is None else options.until, self.now + 1)
        since = until - 30 * DAY if options.since is None else options.since
        if since >= until:
            raise SecmaceError("--since must be in the past, and before --until")
        report, token = transparency.write(local, Period(since, until), self.now)
        dates = f"{to_datetime(since):%Y%m%d}-{to_datetime(until):%Y%m%d}"
        out = options.out or Path(f"transparency-{local.name}-{dates}.jws")
        write_output(out, token.encode())
        return self._show(report, local.name, f"The signed report is in {out}.", file=str(out))

    def _check(self, token: bytes, root: Path | None) -> None:
        if root:
            report, ltca = verify_report(token, load_root(read_file(root)))
            return self._show(report, ltca.name, f"{ltca.name} has signed it.", audit_log=False)
        own = current_node().authorities(Role.LTCA)
        if not own:
            raise SecmaceError("this node has no LTCA; check the signature alone with --root")
        report, ltca = verify_report(token, own[0].directory.trust.root)
        local = next((each for each in own if each.id == ltca.id), None)
        if local is None:
            raise SecmaceError(f"the report is of {ltca.name}, whose audit log is not on this node")
        transparency.check(local, report)
        return self._show(report, ltca.name, "It agrees with the audit log.", audit_log=True)

    def _show(self, report: Report, name: str, ending: str, **more: object) -> None:
        fields = msgspec.to_builtins(report, enc_hook=int)  # the clock's reading
        del fields["entry"]
        self.report("\n".join([*transparency.lines(report, name), ending]), **fields, **more)
