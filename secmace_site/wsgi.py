"""The WSGI application. It answers only what `secmace serve` has marked with a listener."""

import os
from typing import Any
from wsgiref.types import StartResponse, WSGIEnvironment

import django
from django.core import signals
from django.core.cache import close_caches
from django.core.handlers.base import reset_urlconf
from django.core.handlers.wsgi import WSGIHandler, WSGIRequest
from django.db import close_old_connections, reset_queries

os.environ.setdefault("DJANGO_SETTINGS_MODULE", "secmace_site.settings")


class _Request(WSGIRequest):
    def __init__(self, environ: WSGIEnvironment) -> None:
        # Django raises on some parameters, before any view can answer. Only uploads need any.
        content_type = environ.get("CONTENT_TYPE", "")
        if "*" in content_type or not content_type.lower().startswith("multipart/"):
            environ["CONTENT_TYPE"] = content_type.partition(";")[0]
        super().__init__(environ)


class _Handler(WSGIHandler):
    request_class = _Request

    def __call__(self, environ: WSGIEnvironment, start_response: StartResponse) -> Any:
        """What is posted to an authority has no links, cookies or streams to prepare for."""
        if environ["REQUEST_METHOD"] != "POST" or "/" not in environ.get("secmace.listener", ""):
            return super().__call__(environ, start_response)
        response = self._middleware_chain(_Request(environ))  # type: ignore[attr-defined]
        start_response(f"{response.status_code} {response.reason_phrase}", [*response.items()])
        return response


django.setup(set_prefix=False)
application = _Handler()
# Each would cost every request a little. There is no query log and no cache of Django's, and a
# thread's connection was already looked at when its last request finished.
signals.request_started.disconnect(reset_queries)
signals.request_started.disconnect(close_old_connections)
signals.request_finished.disconnect(close_caches)
signals.request_finished.disconnect(reset_urlconf)  # each request that needs one sets it
