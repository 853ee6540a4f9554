from argparse import ArgumentParser, Namespace

from authority.management.root_commands import RootCommand
from vpki.directory.etsi_endpoints import LISTS_FILE, ROOT_FILE
from vpki.encoding.files import read_file
from vpki.its.certificates import decode_certificate


class Command(RootCommand):
    help = "At the root: sign the ETSI trust list and CRL anew. Install them on a node afterwards."

    def arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument(
            "--dc-url",
            action="append",
            metavar="URL",
            help="list this distribution centre from now on, and not every EA and AA as one",
        )
        self.add_root_arguments(parser, 365)

    def run(self, options: Namespace) -> None:
        self.root(options).publish_trust_list(self.now, centres=options.dc_url, days=options.days)
        lists, certificate = options.root / LISTS_FILE, options.root / ROOT_FILE
        root_id = decode_certificate(read_file(certificate)).id.hex().upper()
        self.report(
            f"Stations need {certificate}, whose id is {root_id}. "
            f"On the node of an EA or AA: secmace install {lists}",
            lists=str(lists),
            root=str(certificate),
            root_id=root_id,
        )
