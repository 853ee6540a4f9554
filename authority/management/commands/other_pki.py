from argparse import ArgumentParser, Namespace
from pathlib import Path

from authority.federation import partners, peers
from authority.management.base import NodeCommand
from authority.management.failures import naming
from authority.node import current_node
from authority.storage.transactions import atomic
from vpki.encoding.files import read_file
from vpki.errors import Unreachable
from vpki.other_pkis import describing
from vpki.other_pkis.holdings import Holdings
from vpki.other_pkis.updating import Updating


class Command(NodeCommand):
    help = (
        "Keep other PKIs' trust lists and CRLs, by which an RA says whose a message is, and a "
        "revoked partner is refused."
    )

    def arguments(self, parser: ArgumentParser) -> None:
        verbs = parser.add_subparsers(dest="verb", required=True)
        add = verbs.add_parser("add", help="take trust lists, CRLs, link certificates or roots")
        add.add_argument("files", nargs="+", type=Path, metavar="FILE")
        add.add_argument("--manager", type=Path, help="the certificate of the list's manager")
        remove = verbs.add_parser("remove", help="forget a manager's list, or one root")
        remove.add_argument("name", help="its name or id")
        update = verbs.add_parser("update", help="ask the addresses in the lists for newer ones")
        update.add_argument("--url", help="ask this mirror instead")
        for each in (add, remove, update, verbs.add_parser("list", help="show what is held")):
            each.add_argument("--at", required=True, metavar="AUTHORITY")

    def run(self, options: Namespace) -> None:
        local, failures = current_node().authority(options.at), []

        def take(file: bytes, manager: bytes | None = None) -> Holdings:
            return partners.add_list(local, file, manager, self.actor, self.now)

        if options.verb == "add":
            with atomic():
                for path in options.files:
                    file, manager = read_file(path), options.manager and read_file(options.manager)
                    with naming(path):
                        take(file, manager)
        elif options.verb == "remove":
            partners.remove_list(local, options.name, self.actor, self.now)
        elif options.verb == "update":
            failures = Updating(peers.transport, take, options.url).run(partners.holdings(local))
        held = partners.holdings(local)
        self.report(
            "\n".join(describing.lines(held, self.now)), **describing.summarise(held, self.now)
        )
        if failures:
            raise Unreachable("; ".join(failures))
