from argparse import Namespace

from authority.federation import peers
from authority.keys import trust_lists
from authority.management.base import NodeCommand
from authority.node import current_node
from authority.periodic import raise_failures


class Command(NodeCommand):
    help = "Read the directory from the trusted peers now, instead of within half a minute."

    def run(self, options: Namespace) -> None:
        raise_failures(peers.refresh_directory(self.now) | trust_lists.exchange_lists(self.now))
        names = [entry.name for entry in current_node().directory.with_role(None)]
        self.report(f"The directory lists {', '.join(names)}.", authorities=names)
