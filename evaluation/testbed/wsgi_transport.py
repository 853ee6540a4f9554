"""A transport that calls this process's Django application, without TLS or sockets."""

import io
from collections.abc import Mapping, Sequence
from typing import Any
from urllib.parse import unquote, urlsplit

from cryptography import x509
from django.core.servers.basehttp import get_internal_wsgi_application

from evaluation.testbed.ports import LOOPBACK
from vpki.errors import Unreachable
from vpki.transport import MAX_ANSWER_BYTES, ClientIdentity, Response


class WsgiTransport:
    def __init__(self) -> None:
        self.listeners: dict[str, str] = {}  # their names, by URL
        self._application = get_internal_wsgi_application()

    def request(
        self,
        method: str,
        url: str,
        *,
        issuers: Sequence[x509.Certificate] | None,
        body: bytes = b"",
        headers: Mapping[str, str] | None = None,
        identity: ClientIdentity | None = None,
        limit: int = MAX_ANSWER_BYTES,
    ) -> Response:
        parts = urlsplit(url)
        listener = self.listeners.get(f"https://{parts.netloc}")
        if listener is None:
            raise Unreachable(f"cannot reach {parts.netloc}: connection refused")
        environ = {
            "REQUEST_METHOD": method,
            "PATH_INFO": unquote(parts.path, "latin-1"),
            "QUERY_STRING": parts.query,
            "CONTENT_LENGTH": str(len(body)),
            "SERVER_NAME": parts.hostname,
            "SERVER_PORT": "443",
            "wsgi.input": io.BytesIO(body),
            "wsgi.url_scheme": "https",
            "secmace.listener": listener,
            "secmace.client_certificate": identity.certificate if identity else None,
            "secmace.peer": LOOPBACK,
            "secmace.queued": 0.0,
        }
        for header, value in (headers or {}).items():
            key = header.upper().replace("-", "_")
            environ[key if key.startswith("CONTENT_") else f"HTTP_{key}"] = value
        head: list[Any] = []
        start_response: Any = lambda *parts: head.extend(parts)  # noqa: E731
        answer: Any = self._application(environ, start_response)
        content = b"".join(answer)
        answer.close()
        return Response(int(head[0][:3]), {k.lower(): v for k, v in head[1]}, content)
