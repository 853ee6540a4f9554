from argparse import ArgumentParser, Namespace

from authority.issuance import freeze
from authority.management.arguments import positive
from authority.management.base import NodeCommand
from authority.node import current_node
from vpki.errors import SecmaceError
from vpki.x509.identity import Role


class Command(NodeCommand):
    help = "Show, lift or change the time before which a restored authority issues nothing."

    def arguments(self, parser: ArgumentParser) -> None:
        verbs = parser.add_subparsers(dest="verb", required=True)
        verbs.add_parser("show", help="list the freezes")
        lift = verbs.add_parser("lift", help="only if nothing was issued after the backup")
        change = verbs.add_parser("set", help="if you know better how far ahead it had issued")
        for each in (lift, change):
            each.add_argument("name", help="an LTCA or PCA of this node")
            each.add_argument("--reason", required=True, help="for the audit log")
        change.add_argument("--seconds", type=positive, required=True, help="from now")

    def run(self, options: Namespace) -> None:
        if options.verb != "show":
            local = current_node().authority(options.name)
            if local.role is Role.RA:
                raise SecmaceError(f"{local.name} is an RA, which issues nothing")
            if not options.reason.strip():
                raise SecmaceError("--reason must say why")
            until = self.now + options.seconds if options.verb == "set" else 0
            freeze.set_freeze(local, until, options.reason, self.actor, self.now)
        lines, held = freeze.describe_freezes(self.now)
        self.report("\n".join(lines) or "No authority is frozen.", refuses_before=held)
