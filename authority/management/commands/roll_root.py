from argparse import ArgumentParser, Namespace

from authority.management.root_commands import RootCommand, psid
from vpki.directory import succession
from vpki.directory.etsi_endpoints import LINK_FILE
from vpki.keys import key_id
from vpki.period import show_time
from vpki.x509.certificates import key_of, period_of


class Command(RootCommand):
    help = (
        "At the root: make its successor, and the link between the two for `install`. "
        "If an earlier run was interrupted, finish that one."
    )

    def arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument(
            "--psid",
            type=psid,
            action="append",
            default=[],
            help="a service that pseudonyms may carry, beside those that the present root allows",
        )
        parser.add_argument(
            "--pkcs11", metavar="URI", help="make the key in this token (default: as the present)"
        )
        self.add_root_arguments(parser, 20 * 365)

    def run(self, options: Namespace) -> None:
        with self.opened(options) as root:
            is_new = succession.roll(
                root, self.now, days=options.days, psids=options.psid, token=options.pkcs11
            )
        key, end = key_id(key_of(root.certificate)), period_of(root.certificate).end
        certificate, link = root.folder / "root.pem", root.folder / succession.LINK_BUNDLE
        done = "Made the new root" if is_new else "Finished the interrupted run, with its options"
        self.report(
            f"{done}. The root's key is now {key}, until {show_time(end)}. "
            f"Back up {root.folder}, and keep the old key. New vehicles get {certificate}. "
            f"On a node: secmace install {link}",
            key_id=key,
            expires=end,
            psids=succession.granted_psids(root),
            resumed=not is_new,
            certificate=str(certificate),
            link=str(link),
            etsi_link=str(root.folder / LINK_FILE),
        )
