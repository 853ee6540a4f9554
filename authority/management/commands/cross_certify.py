from argparse import ArgumentParser, Namespace
from pathlib import Path

from authority.management.base import write_output
from authority.management.root_commands import RootCommand
from vpki.directory.trust import load_root
from vpki.encoding.files import read_file
from vpki.keys import key_id
from vpki.x509.certificates import common_name, key_of


class Command(RootCommand):
    help = "At the root: vouch for another root's authorities. `root_crl --revoke` takes it back."

    def arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("other_root", type=Path, help="the other root's root.pem")
        parser.add_argument("--out", type=Path, required=True)
        self.add_root_arguments(parser, 5 * 365)

    def run(self, options: Namespace) -> None:
        other = read_file(options.other_root)
        self.check_certificate_output(options.out, options)
        write_output(options.out, self.root(options).cross_certify(other, self.now, options.days))
        certificate = load_root(other)
        name, key = common_name(certificate), key_id(key_of(certificate))
        self.report(
            f"Cross-certified {name}, whose key is {key}. "
            f"On a node under this root: secmace install {options.out}",
            name=name,
            key_id=key,
            certificate=str(options.out),
        )
