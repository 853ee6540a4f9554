from argparse import ArgumentParser, Namespace
from pathlib import Path

from authority.management.arguments import positive
from authority.management.base import NodeCommand, check_output
from authority.storage.transactions import atomic
from ltca.ltcs.stations import allow_first_enrolments
from vehicles.importing.fleet import replace_tokens, tokens_csv
from vpki.encoding.files import write_private
from vpki.errors import Code, Refusal, SecmaceError
from vpki.x509.identity import Role


class Command(NodeCommand):
    help = "Make a new enrolment token for every vehicle that waits to enrol, as after a restore."

    def arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("file", type=Path, metavar="OUT.csv", help="a new file")
        parser.add_argument("--ltca", help="needed if this node hosts several")
        parser.add_argument("--hours", type=positive, default=168, help="the tokens' life")

    def run(self, options: Namespace) -> None:
        local, path = self.authority(options.ltca, Role.LTCA), options.file
        check_output(path)
        with atomic():
            stations = allow_first_enrolments(local, self.actor, self.now)
            try:
                tokens = replace_tokens(local, self.actor, self.now, options.hours * 3600)
            except Refusal as refusal:
                if not (stations and refusal.code == Code.NOT_FOUND):
                    raise
                tokens = []
            try:
                write_private(path, tokens_csv(tokens), replace=False)
            except FileExistsError as error:  # it may hold the only copy of other tokens
                raise SecmaceError(f"{path} exists, so no token was made") from error
        text = f"{len(tokens):,} new enrolment tokens are in {path}. The old ones no longer work."
        text += f" {stations:,} ETSI stations may enrol again." if stations else ""
        names = [name for name, _ in tokens]
        self.report(text, tokens_file=str(path), vehicles=names, stations=stations)
