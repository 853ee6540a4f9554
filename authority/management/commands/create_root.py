from argparse import ArgumentParser, Namespace
from pathlib import Path

from django.conf import settings

from authority.management.base import Command as BaseCommand
from authority.management.root_commands import days, psid
from vpki.directory.root import DEFAULT_PSIDS, Root


class Command(BaseCommand):
    help = (
        "Create a root CA in a folder, to keep offline. SECMACE_ROOT_PASSPHRASE encrypts its key."
    )

    def arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("folder", type=Path)
        parser.add_argument("--name", default="root")
        parser.add_argument("--days", type=days, default=20 * 365, help="default: %(default)s")
        parser.add_argument(
            "--psid",
            type=psid,
            action="append",
            default=[],
            help="a PSID that IEEE 1609.2 pseudonyms may carry, beside CAM, DENM and BSM",
        )
        parser.add_argument("--pkcs11", metavar="URI", help="make the key in this token")

    def run(self, options: Namespace) -> None:
        Root.create(
            options.folder,
            options.name,
            self.now,
            days=options.days,
            psids=[*DEFAULT_PSIDS, *options.psid],
            passphrase=settings.SECMACE_ROOT_PASSPHRASE,
            token=options.pkcs11,
        )
        certificate = options.folder / "root.pem"
        self.report(f"Created the root. Vehicles need {certificate}.", certificate=str(certificate))
