import os
import threading
from argparse import SUPPRESS, ArgumentParser, Namespace

from authority.management.base import NodeCommand
from secmace_site.scheduling.standby import Standby


class Command(NodeCommand):
    help = "Run the scheduled tasks without Redis, until standard input ends. `serve` starts it."

    def arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("--beside-serve", action="store_true", help=SUPPRESS)

    def run(self, options: Namespace) -> None:
        stop = threading.Event()

        def wait_for_the_end() -> None:
            while os.read(0, 4096):  # a buffered reader's lock would keep Python from exiting
                pass
            stop.set()

        threading.Thread(target=wait_for_the_end, daemon=True).start()
        Standby(stop, after_celery=options.beside_serve).run()
