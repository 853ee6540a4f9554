from argparse import ArgumentParser, Namespace
from pathlib import Path

from django.conf import settings

from authority.management.base import Command as BaseCommand
from authority.management.commands import certify
from authority.management.failures import naming
from authority.management.root_commands import days, psid
from vpki.directory.root import DEFAULT_PSIDS, Root
from vpki.encoding.files import read_file
from vpki.profile import Profile
from vpki.x509.certificates import read_csr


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
            help="a PSID that IEEE 1609.2 pseudonyms may carry, beside every registered one",
        )
        parser.add_argument(
            "--only",
            type=psid,
            nargs="+",
            action="extend",
            metavar="SERVICE",
            help="allow these, by name or PSID, in place of every registered one",
        )
        parser.add_argument("--pkcs11", metavar="URI", help="make the key in this token")
        parser.add_argument(
            "--certify",
            nargs="+",
            type=Path,
            default=[],
            metavar="REQUEST",
            help="then answer these",
        )

    def run(self, options: Namespace) -> None:
        for path in options.certify:  # a slip must not leave a root that this cannot make again
            with naming(path):
                read_csr(read_file(path))
        Root.create(
            options.folder,
            options.name,
            self.now,
            days=options.days,
            psids=[*(options.only or DEFAULT_PSIDS), *options.psid, Profile().ik_psid],
            passphrase=settings.SECMACE_ROOT_PASSPHRASE,
            token=options.pkcs11,
        )
        certificate = options.folder / "root.pem"
        lines, fields = [f"Created the root. Vehicles need {certificate}."], {}
        if options.certify:
            (certifying := certify.Command()).now = self.now
            usual = Namespace(root=options.folder, days=certify.DAYS, out=None, crl_url="")
            text, fields["certified"] = certifying.answer(
                Namespace(requests=options.certify, **vars(usual))
            )
            lines.append(text)
        self.report("\n".join(lines), certificate=str(certificate), **fields)
