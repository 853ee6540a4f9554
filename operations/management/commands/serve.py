import time
from argparse import ArgumentParser, Namespace
from contextlib import nullcontext
from functools import partial

from django.conf import settings
from django.core.servers.basehttp import get_internal_wsgi_application
from django.db import connections
from django.urls import get_resolver

from authority import clock
from authority.admission import puzzle_mode
from authority.console.arrival import is_loopback
from authority.cores import cores
from authority.federation.public_address import place_of
from authority.keys.server_certificates import certificate_file, ensure_server_certificate
from authority.management.arguments import positive
from authority.management.base import NodeCommand, address
from authority.management.startup import collect_as_usual
from authority.node import LocalAuthority, current_node, health, listener_name, timekeeping
from authority.node.configuration import renew_entries
from authority.outages import Outage
from authority.revocation import crls, saved_crls
from operations.backups import recovering
from operations.metrics.listener import monitored
from operations.server import Listener, bind, guides, housekeeping, outage_answers, serve
from operations.server.addresses import bind_urls
from operations.server.listeners import METRICS
from operations.server.routing import CONSOLE
from vpki.errors import SecmaceError
from vpki.keys import hsm_deadline
from vpki.x509.identity import Role

_SCHEDULER = Outage("the scheduler")


class Command(NodeCommand):
    help = "Serve this node's authorities, each on its own port, until SIGTERM."

    def arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("--workers", type=positive, default=cores(), help="default: one a core")
        parser.add_argument("--threads", type=positive, default=8, help="in each worker")
        parser.add_argument(
            "--listen",
            action="append",
            default=[],
            metavar="NAME=HOST:PORT",
            help="where an authority listens, if not at its URL; may be repeated",
        )
        parser.add_argument(
            "--listen-public",
            action="append",
            default=[],
            metavar="NAME=HOST:PORT",
            help="the same for its plain-HTTP address, from `secmace public_address`",
        )
        parser.add_argument(
            "--listen-etsi",
            action="append",
            default=[],
            metavar="NAME=HOST:PORT",
            help="the same for its ETSI endpoint, which is plain HTTP too",
        )
        parser.add_argument(
            "--guide",
            action="append",
            default=[],
            metavar=guides.METAVAR,
            help="also be this guide of the puzzle, one of SECMACE_PUZZLE_GUIDES",
        )
        parser.add_argument("--console", metavar="HOST:PORT", help="also serve the console")
        parser.add_argument(
            "--metrics", metavar="HOST:PORT", help="also serve Prometheus metrics, in plain HTTP"
        )
        parser.add_argument(
            "--drain",
            type=positive,
            metavar="SECONDS",
            help="after SIGTERM, go on serving this long while /v1/health says 503",
        )

    def run(self, options: Namespace) -> None:
        if (
            settings.SECMACE_DEMO
            and options.console
            and not is_loopback(address(options.console)[0])
        ):
            raise SecmaceError("SECMACE_DEMO waives TOTP, so --console must be a loopback address")
        housekeeping.attempt(lambda: timekeeping.advance(clock.now()))
        housekeeping.attempt(lambda: recovering.check_at_start(clock.now()))
        housekeeping.attempt(lambda: renew_entries(clock.now()))
        node = current_node()
        if not node.authorities():
            raise SecmaceError("this node has no certified authority; see `create_authority`")
        chosen: dict[str, list[str]] = {}
        for name, place in map(_split, dict.fromkeys(options.listen)):
            chosen.setdefault(node.authority(name).name, []).append(place)
        listeners = [
            x for local in node.authorities() for x in _listeners(local, chosen.get(local.name))
        ]
        urls = {local.name: local.entry.url for local in node.authorities()}
        for kind in ("public", "etsi"):
            places = dict(_split(text) for text in getattr(options, f"listen_{kind}"))
            for local in node.authorities():
                if url := getattr(local.record, f"{kind}_url"):
                    listeners.append(
                        _plain_listener(local, kind, url, places.pop(local.name, None))
                    )
                    urls[f"{local.name} ({kind})"] = url
            for name in places:
                raise SecmaceError(
                    f"{node.authority(name).name} has no {kind} address to listen for"
                )
        puzzle_mode.refresh(clock.now())
        listeners += [guides.guide_listener(text, puzzle_mode.secret()) for text in options.guide]
        for name, place in ((CONSOLE, options.console), (METRICS, options.metrics)):
            if place:
                if name in urls:
                    raise SecmaceError(f"--{name} cannot be used beside an authority named {name}")
                screen = outage_answers.liveness if name == METRICS else None
                listeners.append(Listener(name, bind(*address(place)), None, screen=screen))
                host, port = listeners[-1].socket.getsockname()[:2]
                urls[name] = f"http://{f'[{host}]' if ':' in host else host}:{port}/"

        housekeeping.attempt(lambda: saved_crls.save_newest(clock.now()))
        if hsm_deadline.hung_for():  # a worker forked now would inherit its lock
            raise SecmaceError("the PKCS#11 token does not answer")
        application = get_internal_wsgi_application()

        for role in Role:  # imported once, and shared by the workers
            _ = get_resolver(f"{role}.urls").url_patterns
        if options.console:
            _ = get_resolver().url_patterns
        connections.close_all()  # a connection must not cross a fork
        collect_as_usual()
        lines = "\n".join(f"{name} is at {url}" for name, url in urls.items())
        names = {local.pk: local.name for local in node.authorities()}
        with monitored(application, names) if options.metrics else nullcontext(application) as site:
            serve(
                lambda: site,
                listeners,
                workers=options.workers,
                threads=options.threads,
                on_ready=lambda: self.report(lines, urls=urls),
                on_worker_start=housekeeping.start,
                on_worker_stop=housekeeping.stop,
                before_stop=lambda: _drain(options.drain or 0),
                is_stuck=hsm_deadline.is_stuck,
                scheduler=_run_schedule,
                key_passphrase=settings.SECMACE_KEY_PASSPHRASE,
            )


def _run_schedule() -> None:
    from operations.scheduling import scheduler  # only here, since no worker needs the tasks

    housekeeping.attempt(partial(scheduler.run_until_input_ends, after_celery=True), _SCHEDULER)


def _drain(seconds: int) -> None:
    if seconds:
        health.announce_stop()
        time.sleep(seconds)


def _split(text: str) -> tuple[str, str]:
    name, separator, place = text.partition("=")
    if not separator:
        raise SecmaceError(f"--listen takes NAME=HOST:PORT, not {text!r}")
    return name, place


def _listeners(local: LocalAuthority, places: list[str] | None) -> list[Listener]:
    tls_file = certificate_file(local)
    try:
        ensure_server_certificate(local, clock.now())
    except SecmaceError:
        # The clock or the key may come right, and until then /v1/health says what is wrong.
        if not tls_file.exists():
            raise
    # So that the first request finds a current one.
    housekeeping.attempt(lambda: crls.publish_due(local, clock.now()))
    sockets = [bind(*address(place)) for place in places] if places else bind_urls(local.record)
    return [
        Listener(
            listener_name(local.role, local.name),
            socket,
            tls_file,
            local.role is Role.LTCA,
            screen=partial(outage_answers.screen, local.name),
            fallback=partial(outage_answers.fallback, local.name),
            reserved_paths=outage_answers.KEYLESS_PATHS,
        )
        for socket in sockets
    ]


def _plain_listener(local: LocalAuthority, kind: str, url: str, place: str | None) -> Listener:
    if url.startswith("https:") and not place:
        raise SecmaceError(
            f"{url} needs a proxy for its TLS; give --listen-{kind} {local.name}=..."
        )
    return Listener(
        listener_name(local.role, local.name, **{kind: True}),
        bind(*(address(place) if place else place_of(url))),
        None,
        screen=partial(outage_answers.screen_hopeless, local.name),
        fallback=partial(outage_answers.fallback, local.name),
        reserved_paths=outage_answers.KEYLESS_PATHS,
    )
