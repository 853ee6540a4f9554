from argparse import ArgumentParser, Namespace

from authority.keys.etsi_endpoints import write_hours
from authority.management.base import NodeCommand
from vpki.x509.identity import Role


class Command(NodeCommand):
    help = "Choose how an ETSI station's ticket states a lifetime of whole hours."

    def arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("unit", choices=["hours", "seconds"])
        parser.add_argument("--pca")

    def run(self, options: Namespace) -> None:
        local, hours = self.authority(options.pca, Role.PCA), options.unit == "hours"
        write_hours(local, hours, self.actor, self.now)
        cost = (
            "Units and RAs of version 0.1 refuse those." if hours else "Some stations need hours."
        )
        self.report(f"{local.name} writes whole hours as {options.unit}. {cost}", unit=options.unit)
