from argparse import ArgumentParser, Namespace

from authority.issuance import bound_tickets
from authority.management.base import NodeCommand
from authority.node import current_node
from vpki.x509.identity import Role


class Command(NodeCommand):
    help = "Choose whether a ticket must commit to the keys that it buys."

    def arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("rule", choices=["require", "optional"])
        where = parser.add_mutually_exclusive_group()
        where.add_argument("--ltca", help="for its whole domain; needed if this node hosts several")
        where.add_argument("--pca", help="for this PCA alone")

    def run(self, options: Namespace) -> None:
        at_pca = options.pca or not (options.ltca or current_node().authorities(Role.LTCA))
        local = self.authority(options.pca or options.ltca, Role.PCA if at_pca else Role.LTCA)
        required = options.rule == "require"
        bound_tickets.require(local, required, self.actor, self.now)
        said = f"requires bound tickets. {bound_tickets.EFFECTS[local.role]}"
        said = said if required else "does not require bound tickets."
        self.report(f"{local.name} {said}", authority=local.name, required=required)
