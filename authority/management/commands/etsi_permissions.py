from argparse import ArgumentParser, Namespace

from authority.keys.etsi_endpoints import grant_part
from authority.management.base import NodeCommand
from vpki.x509.identity import Role


class Command(NodeCommand):
    help = (
        "Choose whether an ETSI station's kind must have all the PSIDs that it asks for, "
        "or only some."
    )

    def arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("needed", choices=["all", "some"])
        parser.add_argument("--pca")

    def run(self, options: Namespace) -> None:
        local, some = self.authority(options.pca, Role.PCA), options.needed == "some"
        grant_part(local, some, self.actor, self.now)
        effect = "leaves out of the ticket" if some else "refuses a request for"
        text = f"{local.name} {effect} a PSID that the station's kind does not have."
        self.report(text, needed=options.needed)
