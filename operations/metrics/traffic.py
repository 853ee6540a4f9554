"""This replica's requests, added up across its workers."""

import json
import logging
import os
import tempfile
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from typing import Any
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from prometheus_client import Counter, Histogram, values

from authority.node import counters
from vpki.errors import Code

logger = logging.getLogger(__name__)
_ISSUED = ("ltcs", "tickets", "pseudonyms")
_BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10)
_CODES = frozenset(Code)


@contextmanager
def shared_folder() -> Iterator[str]:
    """Where each worker maps its figures. In memory: on a full disk a mapped write is fatal."""
    places = (os.environ.get("RUNTIME_DIRECTORY"), "/dev/shm")
    place = next((p for p in places if p and os.access(p, os.W_OK)), None)
    with tempfile.TemporaryDirectory(prefix="secmace-metrics-", dir=place) as folder:
        os.environ["PROMETHEUS_MULTIPROC_DIR"] = folder
        values.ValueClass = values.get_value_class()  # type: ignore[no-untyped-call]
        yield folder


class Traffic:
    """Wraps the application. Make it inside `shared_folder`, before the workers fork."""

    def __init__(self, application: WSGIApplication, names: Mapping[int, str]) -> None:
        self._application, self._names = application, names
        self._requests = _counter("requests", "Requests answered.", "route", "status")
        self._refusals = _counter("refusals", "Requests refused, by problem code.", "code")
        self._issued = _counter("issued", "Credentials issued.", "kind")
        self._seconds = cache(
            Histogram(
                "secmace_request_seconds",
                "Time from a request's last byte to its answer.",
                ("authority", "route"),
                buckets=_BUCKETS,
                registry=None,
            ).labels
        )
        counters.watchers.append(self._watch)

    def __call__(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        authority = environ["secmace.listener"].partition("/")[2]
        if not authority:
            return self._application(environ, start_response)
        started, status = time.monotonic(), "500"

        def start(line: str, *rest: Any) -> Any:
            nonlocal status
            status = line[:3]
            return start_response(line, *rest)

        answer = self._application(environ, start)
        seconds = time.monotonic() - started + environ["secmace.queued"]
        route = environ.get("secmace.route", "other")
        with _never_failing():
            self._requests(authority, route, status).inc()
            self._seconds(authority, route).observe(seconds)
            if status >= "400" and (code := _code(answer)) != Code.PUZZLE_REQUIRED:
                self._refusals(authority, code).inc()
            elif refusal := environ.get("secmace.refusal"):  # ETSI refuses with status 200
                self._refusals(authority, str(refusal)).inc()
        return answer

    def _watch(self, authority_pk: int, name: str, amount: int) -> None:
        authority = self._names.get(authority_pk, "other")
        with _never_failing():
            if name in _ISSUED:
                self._issued(authority, name).inc(amount)
            elif name == f"refused:{Code.PUZZLE_REQUIRED}":  # most never reach the application
                self._refusals(authority, Code.PUZZLE_REQUIRED.value).inc(amount)


def _counter(name: str, text: str, *labels: str) -> Any:
    return cache(Counter(f"secmace_{name}", text, ("authority", *labels), registry=None).labels)


def _code(answer: Iterable[bytes]) -> str:
    body = b"".join(answer) if isinstance(answer, list) else getattr(answer, "content", b"")
    try:
        code = json.loads(body)["code"]
    except (ValueError, KeyError):
        return "other"
    return str(code) if code in _CODES else "other"


@contextmanager
def _never_failing() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        logger.warning("cannot record a metric: %s", error)
