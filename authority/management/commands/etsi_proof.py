from argparse import ArgumentParser, Namespace

from authority.keys.etsi_endpoints import require_proof
from authority.management.base import NodeCommand
from vpki.x509.identity import Role


class Command(NodeCommand):
    help = "Choose whether an ETSI station must prove that it holds the key of each ticket."

    def arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("proof", choices=["required", "optional"])
        parser.add_argument("--pca")

    def run(self, options: Namespace) -> None:
        local = self.authority(options.pca, Role.PCA)
        require_proof(local, options.proof == "required", self.actor, self.now)
        text = f"The proof of possession is {options.proof} at {local.name}."
        self.report(text, proof=options.proof)
