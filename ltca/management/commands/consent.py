from argparse import ArgumentParser, Namespace

import msgspec

from authority import clock
from authority.management.arguments import positive
from authority.management.base import NodeCommand, read_password
from authority.node import LocalAuthority
from authority.operators.shell_login import log_in
from ltca.consent import requests, rules
from vpki.errors import printable
from vpki.period import show_time
from vpki.x509.identity import Role

_CAPS = {"identify": "identifications", "evict": "evictions"}
_VERBS = (
    ("require", "give no identity without one of this LTCA's operators"),
    ("waive", "give identities without one again"),
    ("cap", "limit what each RA gets in 24 hours without an operator"),
    ("lapse", "set how long a request waits"),
    ("list", "show the rules, and the requests that wait"),
    ("agree", "let a request go ahead"),
    ("refuse", "refuse one; the RA is told the reason"),
    ("approve-rules", "be the second operator for looser rules"),
    ("reject-rules", "drop the looser rules that wait"),
)


def _cap(text: str) -> int | None:
    return None if text.lower() == "none" else 0 if text == "0" else positive(text)


def _describe(proposal: rules.Proposed) -> str:
    return f"{proposal.by} has proposed: {' '.join(rules.describe(proposal.rules))}"


class Command(NodeCommand):
    help = (
        "Decide when an RA needs this LTCA's consent, and give or refuse it. An operator's "
        "password, and then any authenticator code, are read from the terminal or from stdin."
    )

    def arguments(self, parser: ArgumentParser) -> None:
        verbs = parser.add_subparsers(dest="verb", required=True)
        for verb, text in _VERBS:
            each = verbs.add_parser(verb, help=text)
            each.add_argument("--ltca", help="needed if this node hosts several")
            if verb in ("require", "waive", "cap"):
                each.add_argument("what", choices=list(_CAPS) if verb == "cap" else ["identify"])
            if verb == "cap":
                each.add_argument("most", type=_cap, help="a number, or none")
            if verb == "lapse":
                each.add_argument("hours", type=positive)
            if verb in ("agree", "refuse"):
                each.add_argument("request", type=positive, help="its number, from `consent list`")
                each.add_argument("--reason", required=True)
            if verb in ("agree", "refuse", "approve-rules"):
                each.add_argument("--operator", required=True)

    def run(self, options: Namespace) -> None:
        local = self.authority(options.ltca, Role.LTCA)
        said, now = self._act(local, options), clock.now()
        in_force, proposal = rules.in_force(local), rules.proposed(local, now)
        waiting = list(requests.waiting(local, now))
        lines = [said] if said else rules.describe(in_force)
        if proposal and options.verb == "list":
            lines.append(_describe(proposal))
        for each in waiting if options.verb == "list" else ():
            lines.append(f"{each.pk}: {each}, {show_time(each.asked_at)}: {printable(each.why)}")
        self.report(
            "\n".join(lines),
            rules=msgspec.structs.asdict(in_force),
            proposed=proposal and msgspec.structs.asdict(proposal.rules),
            waiting=[
                {
                    "request": each.pk,
                    "ra": each.ra_name,
                    "for": each.kind,
                    "case": each.number,
                    "case_id": each.case,
                    "reason": each.reason,
                    "asked_at": each.asked_at,
                }
                for each in waiting
            ],
        )

    def _act(self, local: LocalAuthority, options: Namespace) -> str:
        verb, by = options.verb, (self.actor, self.now)
        if verb in ("require", "waive"):
            return rules.change(local, *by, identify=verb == "require")
        if verb == "cap":
            return rules.change(local, *by, **{_CAPS[options.what]: options.most})
        if verb == "lapse":
            return rules.change(local, *by, lapse=options.hours * 3600)
        if verb == "reject-rules":
            rules.reject(local, *by)
        if verb in ("list", "reject-rules"):
            return ""
        shown = rules.proposed(local, self.now) if verb == "approve-rules" else None
        if shown:
            self.stderr.write(_describe(shown), style_func=str)
        user = log_in(local, options.operator, read_password, self.actor)
        if verb == "approve-rules":
            rules.approve(local, user, shown, clock.now())
            return ""
        agrees = verb == "agree"
        decided = requests.decide(local, user, options.request, agrees, options.reason, clock.now())
        return f"{'Agreed to' if agrees else 'Refused'}: {decided}."
