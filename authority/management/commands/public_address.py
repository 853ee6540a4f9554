from argparse import ArgumentParser, Namespace

from authority.federation.public_address import set_public_address
from authority.management.base import NodeCommand
from authority.node import current_node


class Command(NodeCommand):
    help = "Offer an authority's CRLs, OCSP and directory at a plain-HTTP address too."

    def arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("name", help="an authority of this node")
        parser.add_argument("url", help="such as http://crl.example.org:8080, or `none`")

    def run(self, options: Namespace) -> None:
        local, wanted = current_node().authority(options.name), options.url
        url = set_public_address(local, "" if wanted == "none" else wanted, self.actor, self.now)
        state = f"is listed at {url}" if url else "has no public address"
        text = f"{local.name} {state}. `secmace serve` follows when it is next started."
        self.report(text, name=local.name, public_url=url or None)
