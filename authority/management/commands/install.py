from argparse import ArgumentParser, Namespace
from pathlib import Path

from authority.keys.installing import install
from authority.management.base import NodeCommand
from authority.management.failures import naming
from authority.storage.transactions import atomic
from vpki.encoding.files import read_file


class Command(NodeCommand):
    help = "Install files from a root: an authority's certificate, a cross-certificate or a CRL."

    def arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("files", nargs="+", type=Path, metavar="FILE")

    def run(self, options: Namespace) -> None:
        files, done = {path: read_file(path) for path in options.files}, []
        with atomic():
            for path, data in files.items():
                with naming(path):
                    done += install(data, self.actor, self.now)
        text = f"Installed {', '.join(done)}." if done else "This node already has all of that."
        self.report(text, installed=done)
