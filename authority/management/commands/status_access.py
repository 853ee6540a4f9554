from argparse import ArgumentParser, Namespace

from authority.federation.peer_trust import require_pseudonym_for_status
from authority.management.base import NodeCommand
from vpki.x509.identity import Role


class Command(NodeCommand):
    help = "Choose who may fetch a PCA's CRLs and OCSP answers."

    def arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("callers", choices=["anyone", "pseudonyms"])
        parser.add_argument("--pca")

    def run(self, options: Namespace) -> None:
        local, required = self.authority(options.pca, Role.PCA), options.callers == "pseudonyms"
        require_pseudonym_for_status(local, required, self.actor, self.now)
        self.report(f"{local.name} gives status to {options.callers}.", callers=options.callers)
