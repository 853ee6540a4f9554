from argparse import Namespace

from authority.management.base import NodeCommand
from operations.scheduling.scheduler import run_until_input_ends


class Command(NodeCommand):
    help = "Run the scheduled tasks without Redis, until standard input ends. `serve` does so too."

    def run(self, options: Namespace) -> None:
        run_until_input_ends(after_celery=False)
