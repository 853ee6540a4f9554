from argparse import ArgumentParser, Namespace

from authority.management.base import Command as BaseCommand
from evaluation.planning import command


class Command(BaseCommand):
    help = "Compare acquisition policies on a mobility trace, without starting a server."
    has_own_json = True

    def arguments(self, parser: ArgumentParser) -> None:
        command.add_arguments(parser)

    def run(self, options: Namespace) -> None:
        command.run(options)
