from argparse import ArgumentParser, Namespace

from django.conf import settings
from django.core.servers.basehttp import get_internal_wsgi_application

from authority.management.arguments import positive
from authority.management.base import Command as BaseCommand
from operations.server import serve
from operations.server.guides import METAVAR, guide_listener
from vpki.errors import SecmaceError


class Command(BaseCommand):
    help = "Be a guide of the puzzle until SIGTERM. It needs the puzzle's secret, and no database."

    def arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("guides", nargs="+", metavar=METAVAR)
        parser.add_argument("--workers", type=positive, default=1)

    def run(self, options: Namespace) -> None:
        if not settings.SECMACE_PUZZLE_SECRET:
            raise SecmaceError("set SECMACE_PUZZLE_SECRET, to the same as on the authorities")
        secret = settings.SECMACE_PUZZLE_SECRET.encode()
        listeners = [guide_listener(text, secret) for text in options.guides]
        urls = {each.name: each.name.partition("/")[2] for each in listeners}
        lines = "\n".join(f"A guide is at {url}" for url in urls.values())

        application = get_internal_wsgi_application()

        serve(
            lambda: application,
            listeners,
            workers=options.workers,
            threads=1,
            on_ready=lambda: self.report(lines, urls=urls),
        )
