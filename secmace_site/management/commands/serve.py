import os
import sys
from argparse import ArgumentParser, Namespace
from urllib.parse import urlsplit

from django.conf import settings
from django.db import connections
from django.urls import get_resolver

from authority import clock
from authority.commands import NodeCommand, address, positive
from authority.configuration import renew_entries
from authority.node import Host, current_node
from authority.server_certificates import ensure_server_certificate
from secmace_site import housekeeping
from secmace_site.routing import CONSOLE, listener_name
from secmace_site.server import Listener, bind, serve
from vpki.errors import SecmaceError
from vpki.identity import Role


class Command(NodeCommand):
    help = "Serve this node's authorities, each on its own port, until SIGTERM."

    def arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument(
            "--workers", type=positive, default=os.cpu_count() or 1, help="default: one a core"
        )
        parser.add_argument("--threads", type=positive, default=8, help="in each worker")
        parser.add_argument(
            "--listen",
            action="append",
            default=[],
            metavar="NAME=HOST:PORT",
            help="where an authority listens, if not at the host and port of its URL",
        )
        parser.add_argument("--console", metavar="HOST:PORT", help="also serve the console")

    def run(self, options: Namespace) -> None:
        renew_entries(clock.now())
        node = current_node()
        if not node.hosts():
            raise SecmaceError("this node has no certified authority; see `create_authority`")
        chosen = dict(_split(text) for text in options.listen)
        for name in chosen:
            node.host(name)
        listeners = [_listener(host, chosen.get(host.name)) for host in node.hosts()]
        urls = {host.name: host.listing.url for host in node.hosts()}
        if options.console:
            listeners.append(Listener(CONSOLE, bind(*address(options.console)), None))
            host, port = listeners[-1].socket.getsockname()[:2]
            urls[CONSOLE] = f"http://{f'[{host}]' if ':' in host else host}:{port}/"

        from secmace_site.wsgi import application

        for role in Role:  # imported once, and shared by the workers
            _ = get_resolver(f"{role}.urls").url_patterns
        connections.close_all()  # a connection must not cross a fork
        lines = "\n".join(f"{name} is at {url}" for name, url in urls.items())
        scheduler = [sys.executable, "-m", "secmace_site", "scheduler"]
        serve(
            lambda: application,
            listeners,
            workers=options.workers,
            threads=options.threads,
            on_ready=lambda: self.report(lines, urls=urls),
            on_worker_start=housekeeping.start,
            companion=None if settings.REDIS_URL else scheduler,
            key_passphrase=settings.SECMACE_KEY_PASSPHRASE,
        )


def _split(text: str) -> tuple[str, str]:
    name, separator, place = text.partition("=")
    if not separator:
        raise SecmaceError(f"--listen takes NAME=HOST:PORT, not {text!r}")
    return name, place


def _listener(host: Host, place: str | None) -> Listener:
    tls_file = ensure_server_certificate(host, clock.now())
    url = urlsplit(host.listing.url)
    bound = bind(*address(place)) if place else bind(url.hostname or "", url.port or 443)
    return Listener(listener_name(host.role, host.name), bound, tls_file, host.role is Role.LTCA)
