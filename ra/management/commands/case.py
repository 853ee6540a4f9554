import time
from argparse import ArgumentParser, Namespace
from pathlib import Path

from django.contrib.auth.models import User

from authority import clock
from authority.management.arguments import positive
from authority.management.base import NodeCommand, read_password, write_output
from authority.node import LocalAuthority
from authority.operators.shell_login import log_in
from ra import cases, reports
from ra.models import Case
from ra.payloads.reading import read_content
from vpki.encoding.files import read_file
from vpki.encoding.pem import read_serial
from vpki.errors import SecmaceError
from vpki.period import show_time
from vpki.x509.identity import Role


class Command(NodeCommand):
    help = (
        "Work on an RA's cases. An operator's password, and then their authenticator's code if "
        "they have one, are read from the terminal or from lines of stdin."
    )

    def arguments(self, parser: ArgumentParser) -> None:
        verbs = parser.add_subparsers(dest="verb", required=True)
        for verb, text in (
            ("reports", "list the pseudonyms that vehicles have reported"),
            ("list", "list the newest cases"),
            ("file", "open a case from a pseudonym, a signed message or a report"),
            ("approve", "let another operator's case run"),
            ("reject", "refuse another operator's case"),
            ("cancel", "end a case that is undecided or waiting"),
            ("show", "print a case's state, hops and message"),
            ("identity", "print the vehicle that a case found; this is logged"),
            ("evidence", "export a finished case for `verify_evidence`; this is logged"),
        ):
            each = verbs.add_parser(verb, help=text)
            each.add_argument("--ra", help="needed if this node hosts several")
            if verb == "file":
                source = each.add_mutually_exclusive_group(required=True)
                source.add_argument("file", nargs="?", type=Path)
                source.add_argument("--suspect", metavar="SERIAL", help="from `case reports`")
                usual, actions = Case.Action.EVICT_ONLY, Case.Action.values
                each.add_argument(
                    "--action", required=True, choices=actions, help=f"usually {usual}"
                )
                each.add_argument(
                    "--signer", type=Path, help="the pseudonym, if the message has only its digest"
                )
            elif verb not in ("reports", "list"):
                each.add_argument("number", type=positive)
            if verb not in ("reports", "list", "show"):
                each.add_argument("--operator", required=True)
            if verb in ("file", "reject", "cancel"):
                each.add_argument("--reason", required=True)
            if verb in ("approve", "show"):
                each.add_argument("--wait", type=positive, metavar="SECONDS", help="for its end")
            if verb == "evidence":
                each.add_argument("--out", type=Path, required=True)

    def run(self, options: Namespace) -> None:
        local = self.authority(options.ra, Role.RA)
        if options.verb == "reports":
            self._reports(local)
        elif options.verb == "list":
            newest = list(Case.objects.filter(authority_id=local.pk).order_by("-pk")[:100])
            text = "\n".join(map(_headline, newest)) or "There is no case yet."
            self.report(text, cases=[{"case": c.pk, "state": c.state} for c in newest])
        elif options.verb == "file":
            data = read_file(options.file) if options.file else _reported(local, options.suspect)
            user, action = self._log_in(local, options), Case.Action(options.action)
            signer = read_file(options.signer) if options.signer else None
            filed = cases.file_case(local, user, data, action, options.reason, self.now, signer)
            self._show(local, filed)
        else:
            case = Case.objects.filter(authority_id=local.pk, pk=options.number).first()
            if case is None:
                raise SecmaceError(f"{local.name} has no case {options.number}")
            self._act(local, case, options)

    def _act(self, local: LocalAuthority, case: Case, options: Namespace) -> None:
        if options.verb == "show":
            return self._show(local, case, options.wait)
        user, now = self._log_in(local, options), clock.now()
        if options.verb == "identity":
            vehicle, domain = cases.reveal_identity(local, user, case, now)
            return self.report(f"{vehicle}, of {domain}", vehicle=vehicle, domain=domain)
        if options.verb == "evidence":
            write_output(options.out, cases.export_evidence(local, user, case, now))
            return self.report(f"The evidence is in {options.out}.", evidence=str(options.out))
        if options.verb == "approve":
            cases.approve(local, user, case, now)
            return self._show(local, case, options.wait)
        end = cases.reject if options.verb == "reject" else cases.cancel
        end(local, user, case, options.reason, now)
        return self._show(local, case)

    def _log_in(self, local: LocalAuthority, options: Namespace) -> User:
        return log_in(local, options.operator, read_password, self.actor)

    def _show(self, local: LocalAuthority, case: Case, wait: int | None = None) -> None:
        deadline = time.monotonic() + (wait or 0)
        while wait and case.finished_at is None:
            if time.monotonic() > deadline:
                raise SecmaceError(f"not finished after {wait} s: {_headline(case)}")
            time.sleep(0.1)
            case.refresh_from_db()
        hops = list(case.hops.all())
        lines = [
            f"  {hop.authority_name}: the IK {'matches' if hop.ik_matches else 'DOES NOT MATCH'}"
            for hop in hops
        ]
        if basis := cases.basis_of(case):
            lines.append(f"  {basis}")
        if by := cases.cancelled_by(case):
            lines.append(f"  Ended by {by}.")
        content = read_content(case.message, case.pseudonym) if case.message else None
        lines += content.lines() if content else []
        about = reports.about(local, case.serial)
        if numbers := list(about.values_list("pk", flat=True)):
            lines.append(f"  Reports: {', '.join(map(str, numbers))}")
        self.report(
            "\n".join([_headline(case), *lines]),
            case=case.pk,
            action=case.action,
            state=case.state,
            note=case.note,
            basis=basis,
            message=content and content.as_json(),
            reports=numbers,
            hops=[{"authority": h.authority_name, "ik_matches": h.ik_matches} for h in hops],
        )

    def _reports(self, local: LocalAuthority) -> None:
        found = reports.suspects(local, self.now)
        lines = [
            f"{s.serial.hex()}: {s.reports} reports, the last at "
            f"{show_time(s.last_report.received_at)}: {s.last_report.reason!r}"
            for s in found
        ]
        self.report(
            "\n".join(lines) or "No vehicle has reported misbehaviour.",
            suspects=[{"serial": s.serial.hex(), "reports": s.reports} for s in found],
        )


def _headline(case: Case) -> str:
    return f"Case {case.pk} ({case.action}): {case.get_state_display()}. {case.note}".strip()


def _reported(local: LocalAuthority, serial: str) -> bytes:
    report = reports.to_file(local, read_serial(serial))
    if report is None:
        raise SecmaceError(f"no report names the pseudonym {serial}")
    return report.message
