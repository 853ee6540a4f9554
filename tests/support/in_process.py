"""A transport that calls this process's WSGI application, without TLS or sockets."""

import io
from urllib.parse import unquote, urlsplit

from secmace_site.wsgi import application
from vpki.errors import Unreachable
from vpki.transport import Response


class InProcessTransport:
    def __init__(self):
        self.listeners = {}  # by URL
        self.down = set()  # names of authorities that do not answer
        self.requests = []  # (authority, method, path, body, identity)

    def request(self, method, url, *, issuers, body=b"", headers=None, identity=None, limit=0):
        parts = urlsplit(url)
        listener = self.listeners.get(f"https://{parts.netloc}", "")
        name = listener.partition("/")[2]
        if not name or name in self.down:
            raise Unreachable(f"cannot reach {parts.netloc}: connection refused")
        self.requests.append((name, method, parts.path, body, identity))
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
            "secmace.peer": "127.0.0.1",
            "secmace.queued": 0.0,
        }
        for header, value in (headers or {}).items():
            key = header.upper().replace("-", "_")
            environ[key if key.startswith("CONTENT_") else f"HTTP_{key}"] = value
        started = []
        answer = application(environ, lambda *head: started.extend(head))
        content = b"".join(answer)
        answer.close()
        return Response(int(started[0][:3]), {k.lower(): v for k, v in started[1]}, content)
