import sys
import threading
from argparse import Namespace

from authority.management.base import NodeCommand
from secmace_site import scheduler


class Command(NodeCommand):
    help = "Run the scheduled tasks without Redis, until standard input ends. `serve` starts it."

    def run(self, options: Namespace) -> None:
        stop = threading.Event()
        scheduler.start(stop)
        sys.stdin.buffer.read()
        stop.set()
