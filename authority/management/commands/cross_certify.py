from argparse import ArgumentParser, Namespace
from pathlib import Path

from authority.commands import write_output
from authority.management.root_commands import RootCommand
from vpki.files import read_file


class Command(RootCommand):
    help = "At the root: vouch for another root's authorities. `root_crl --revoke` takes it back."

    def arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("other_root", type=Path, help="the other root's root.pem")
        parser.add_argument("--out", type=Path, required=True)
        self.add_root_arguments(parser, 5 * 365)

    def run(self, options: Namespace) -> None:
        other = read_file(options.other_root)
        write_output(options.out, self.root(options).cross_certify(other, self.now, options.days))
        self.report(
            f"Cross-certified. On a node under this root: secmace install {options.out}",
            certificate=str(options.out),
        )
