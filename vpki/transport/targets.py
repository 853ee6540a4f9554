"""Where a request goes."""

from dataclasses import dataclass
from functools import lru_cache
from urllib.parse import urlsplit

from cryptography import x509

from vpki.errors import SecmaceError
from vpki.transport.tls import host_name

_PORTS = {"https": 443, "http": 80}


@dataclass(frozen=True)
class Target:
    host: str
    is_address: bool
    port: int
    path: str
    secure: bool = True

    @classmethod
    def at(cls, host: str, port: int, path: str = "/", secure: bool = True) -> "Target":
        name = host_name(host)
        return cls(str(name.value), isinstance(name, x509.IPAddress), port, path, secure)

    @classmethod
    @lru_cache(maxsize=256)
    def parse(cls, url: str) -> "Target":
        try:
            parts = urlsplit(url)
            port = parts.port
        except ValueError as error:
            raise SecmaceError(f"{url!r} is not a valid URL: {error}") from error
        if parts.scheme not in _PORTS or not parts.hostname:
            raise SecmaceError(f"{url!r} is not an https URL")
        path = (parts.path or "/") + (f"?{parts.query}" if parts.query else "")
        port = _PORTS[parts.scheme] if port is None else port
        return cls.at(parts.hostname, port, path, parts.scheme == "https")

    @property
    def authority(self) -> str:
        """As the Host header has it."""
        return str(self).removesuffix(":443" if self.secure else ":80")

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"
