from urllib.parse import urlsplit

from evaluation.testbed.wsgi_transport import WsgiTransport
from vpki.errors import Unreachable


class InProcessTransport(WsgiTransport):
    """It records the requests, and can take an authority down."""

    def __init__(self):
        super().__init__()
        self.down = set()  # names of authorities that do not answer
        self.requests = []  # (authority, method, path, body, identity)

    def request(self, method, url, *, body=b"", identity=None, **options):
        parts = urlsplit(url)
        name = self.listeners.get(f"https://{parts.netloc}", "").partition("/")[2]
        if not name or name in self.down:
            raise Unreachable(f"cannot reach {parts.netloc}: connection refused")
        self.requests.append((name, method, parts.path, body, identity))
        return super().request(method, url, body=body, identity=identity, **options)
