from argparse import ArgumentParser, Namespace
from pathlib import Path

from authority.federation import partners
from authority.management.base import NodeCommand
from authority.node import current_node
from vpki.encoding.files import read_file
from vpki.period import show_time


class Command(NodeCommand):
    help = "Let a PCA serve the stations of another maker's EA, or another's AA ask an LTCA."

    def arguments(self, parser: ArgumentParser) -> None:
        verbs = parser.add_subparsers(dest="verb", required=True)
        trust = verbs.add_parser("trust", help="trust an EA at a PCA, or an AA at an LTCA")
        trust.add_argument("certificate", type=Path, help="its IEEE 1609.2 certificate")
        trust.add_argument("--url", default="", help="where the EA answers AAs")
        withdraw = verbs.add_parser("withdraw", help="stop trusting one")
        withdraw.add_argument("name", help="its name or id")
        for each in (trust, withdraw, verbs.add_parser("list", help="list the partners")):
            each.add_argument("--at", required=True, metavar="AUTHORITY")

    def run(self, options: Namespace) -> None:
        local, lines = current_node().authority(options.at), []
        if options.verb == "trust":
            new = partners.read_partner(
                local, read_file(options.certificate), options.url, self.now
            )
            partners.trust(local, new, self.actor, self.now)
            lines = [f"{local.name} trusts {new}.", *partners.EFFECTS[local.role]]
        elif options.verb == "withdraw":
            gone = partners.withdraw(local, options.name, self.actor, self.now)
            lines = [f"{local.name} no longer trusts {gone}. What has been issued stays valid."]
        found, listed = [], []
        for each in partners.listed(local):
            name, end = each.certificate_id, int(each.certificate.validity.end)
            found.append({"name": str(each), "id": name, "url": each.url, "end": end})
            listed.append(f"{each} ({name}), until {show_time(end)} {each.url}".strip())
        self.report("\n".join(lines or listed) or f"{local.name} has no partner.", partners=found)
