"""The routes of the metrics listener. No other port has `/metrics`."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from django.http import HttpResponse
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, generate_latest
from prometheus_client.multiprocess import MultiProcessCollector

from authority import clock
from authority.api.health import healthy
from authority.api.problems import as_refusal, problem, respond
from authority.node import health
from operations.metrics.state import State
from operations.metrics.traffic import Traffic, shared_folder
from operations.server.listeners import METRICS
from vpki.errors import Code, Refusal


@contextmanager
def monitored(application: WSGIApplication, names: Mapping[int, str]) -> Iterator[WSGIApplication]:
    """`names` are those of the authorities that are served, by primary key."""
    with shared_folder() as folder:
        traffic, registry = Traffic(application, names), CollectorRegistry()
        MultiProcessCollector(registry, folder)  # type: ignore[no-untyped-call]
        registry.register(State(list(names.values())))

        def route(environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
            if environ["secmace.listener"] != METRICS:
                return traffic(environ, start_response)
            try:
                response = _answer(environ["PATH_INFO"], registry, names.values())
            except Exception as error:
                response = problem(as_refusal(error))
            start_response(f"{response.status_code} {response.reason_phrase}", [*response.items()])
            return [response.content]

        yield route


def _answer(path: str, registry: CollectorRegistry, names: Iterable[str]) -> HttpResponse:
    if path == "/metrics":
        return respond(generate_latest(registry), CONTENT_TYPE_LATEST)
    if path == "/v1/health":
        for name in names:
            health.require_ready(name, clock.now())
    elif path != "/v1/health/live":
        raise Refusal(Code.NOT_FOUND, "this port has /metrics, /v1/health and /v1/health/live")
    return healthy()
