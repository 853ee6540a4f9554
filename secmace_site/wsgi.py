"""The WSGI application. It answers only what `secmace serve` has marked with a listener."""

import os
from wsgiref.types import WSGIEnvironment

from django.core import signals
from django.core.cache import close_caches
from django.core.handlers.wsgi import WSGIRequest
from django.core.wsgi import get_wsgi_application
from django.db import close_old_connections, reset_queries

os.environ.setdefault("DJANGO_SETTINGS_MODULE", "secmace_site.settings")


class _Request(WSGIRequest):
    def __init__(self, environ: WSGIEnvironment) -> None:
        # Django raises on some parameters, before any view can answer. Only uploads need any.
        content_type = environ.get("CONTENT_TYPE", "")
        if "*" in content_type or not content_type.lower().startswith("multipart/"):
            environ["CONTENT_TYPE"] = content_type.partition(";")[0]
        super().__init__(environ)


application = get_wsgi_application()
application.request_class = _Request
# Each would cost every request a little. There is no query log and no cache of Django's, and a
# thread's connection was already looked at when its last request finished.
signals.request_started.disconnect(reset_queries)
signals.request_started.disconnect(close_old_connections)
signals.request_finished.disconnect(close_caches)
