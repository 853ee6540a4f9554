from argparse import ArgumentParser, Namespace
from pathlib import Path

from authority.commands import write_output
from authority.management.root_commands import RootCommand
from vpki.files import read_file


class Command(RootCommand):
    help = "At the root: answer an authority's request with a file for `install`."

    def arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("request", type=Path)
        parser.add_argument("--out", type=Path, help="default: the request's name, with .pem")
        self.add_root_arguments(parser, 5 * 365)

    def run(self, options: Namespace) -> None:
        request = read_file(options.request)
        subject, bundle = self.root(options).certify(request, self.now, options.days)
        out = options.out or options.request.with_suffix(".pem")
        write_output(out, bundle)
        self.report(
            f"Certified {subject.name} as {subject.role.upper()} in the domain {subject.domain}. "
            f"On its node: secmace install {out}",
            name=subject.name,
            role=subject.role,
            domain=subject.domain,
            certificate=str(out),
        )
