import os
from argparse import ArgumentParser, Namespace

from authority.management.base import Command as BaseCommand
from evaluation.demo import command
from operations.configuration.environment import secret


class Command(BaseCommand):
    help = "Serve two sample domains on loopback, and drive vehicles through every protocol."

    def arguments(self, parser: ArgumentParser) -> None:
        command.add_arguments(parser)

    def run(self, options: Namespace) -> None:
        # Never from a file of settings: that is a real node's.
        names = [n for n in ("DATABASE_URL", "REDIS_URL") if {n, f"{n}_FILE"} & os.environ.keys()]
        services = {name: url for name in names if (url := secret(name))}
        command.run(options, services, as_json=self.json)
