from argparse import ArgumentParser, Namespace

from authority.management.base import Command as BaseCommand
from evaluation.replay import command


class Command(BaseCommand):
    help = "Drive a mobility trace through real OBUs and a throwaway deployment, and time it."
    has_own_json = True

    def arguments(self, parser: ArgumentParser) -> None:
        command.add_arguments(parser)

    def run(self, options: Namespace) -> None:
        command.run(options)
