from argparse import ArgumentParser, Namespace

from authority.management.base import Command as BaseCommand
from evaluation.demo import command
from secmace_site.environment import secret


class Command(BaseCommand):
    help = "Serve two sample domains on loopback, and drive vehicles through every protocol."

    def arguments(self, parser: ArgumentParser) -> None:
        command.add_arguments(parser)

    def run(self, options: Namespace) -> None:
        services = {name: url for name in ("DATABASE_URL", "REDIS_URL") if (url := secret(name))}
        command.run(options, services, as_json=self.json)
