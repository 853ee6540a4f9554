from argparse import ArgumentParser, Namespace

from django.conf import settings

from authority.management.arguments import positive
from authority.management.base import Command as BaseCommand
from secmace_site.guides import METAVAR, guide_listener
from secmace_site.server import serve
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

        from secmace_site.wsgi import application

        serve(
            lambda: application,
            listeners,
            workers=options.workers,
            threads=1,
            on_ready=lambda: self.report(lines, urls=urls),
        )
