from argparse import ArgumentParser, Namespace

from authority.federation import peer_trust, peers
from authority.management.base import NodeCommand
from authority.node import current_node
from authority.storage.transactions import atomic
from vpki.directory.entries import VerifiedEntry


class Command(NodeCommand):
    help = "Let one of this node's authorities work with others, or stop it."

    def arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("authority")
        parser.add_argument(
            "peers", nargs="+", metavar="PEER", help="a name or id, or the URL of a running one"
        )
        parser.add_argument("--withdraw", action="store_true")

    def run(self, options: Namespace) -> None:
        local = current_node().authority(options.authority)
        found = [self._find(peer, options.withdraw) for peer in options.peers]
        change = peer_trust.withdraw_trust if options.withdraw else peer_trust.trust_peer
        lines = []
        with atomic():
            for peer in found:
                change(local, peer, self.actor, self.now)
                meaning = peer_trust.MEANINGS[local.role, peer.role]
                verb = "no longer trusts" if options.withdraw else "trusts"
                effect = "" if options.withdraw else f": it {meaning}"
                lines.append(f"{local.name} {verb} {peer.name}{effect}.")
                if options.withdraw:
                    lines.append(peer_trust.how_soon(local, peer, give=False))
        self.report("\n".join(lines), authority=local.name, peers=[peer.id for peer in found])

    def _find(self, peer: str, withdraw: bool) -> VerifiedEntry:
        if "://" in peer:
            return peers.learn_from(peer, self.now)
        return current_node().directory.find(peer, even_revoked=withdraw)
