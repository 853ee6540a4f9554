"""`REDIS_URL`, read once for the two libraries that would each read it by rules of their own."""

import ssl
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self
from urllib.parse import parse_qsl, quote, unquote, urlencode, urlsplit

from authority.storage.url_logins import with_login_escaped
from vpki.errors import SecmaceError

_SOCKET_SCHEMES = ("unix", "socket", "redis+socket", "redis+unix")
_TLS_FILES = ("ssl_ca_certs", "ssl_certfile", "ssl_keyfile")
# The node sets its own.
_IGNORED = ("socket_timeout", "socket_connect_timeout", "health_check_interval", "retry_on_timeout")
_VERIFYING = {
    "ssl_cert_reqs": ("required", "cert_required"),
    "ssl_check_hostname": ("true", "1", "yes"),
}


@dataclass(frozen=True, slots=True)
class RedisAddress:
    scheme: str  # redis, rediss or unix
    login: str  # escaped, with its @
    place: str  # host and port, or the socket's path
    database: int
    tls_files: dict[str, str]

    @classmethod
    def parse(cls, url: str) -> Self:
        try:
            return cls._parse(url.strip())
        except ValueError as error:  # whose text may quote the password
            raise _bad("is not a valid URL; escape any @ : / ? # in its password") from error

    @classmethod
    def _parse(cls, url: str) -> Self:
        parts = urlsplit(url)
        if parts[2:] != urlsplit(with_login_escaped(url))[2:]:
            raise ValueError("a part of the password would be read as a path or an option")
        query = dict(parse_qsl(parts.query, keep_blank_values=True))
        database = query.pop("db", "") or query.pop("virtual_host", "")
        if parts.scheme in _SOCKET_SCHEMES:
            scheme, place = "unix", unquote(parts.path)
            if parts.hostname or not place.startswith("/") or "?" in place:
                raise _bad("must name its socket by an absolute path: unix:///run/redis.sock")
        elif parts.scheme in ("redis", "rediss"):
            host = parts.hostname or "localhost"
            scheme, database = parts.scheme, database or parts.path.strip("/")
            place = f"{f'[{host}]' if ':' in host else host}:{parts.port or 6379}"
        elif "sentinel" in parts.scheme:
            raise _bad("cannot name a Sentinel: give an address that follows the master")
        else:
            raise _bad("must start with redis://, rediss:// or unix://")
        if parts.fragment:
            raise ValueError("a # that is not escaped")
        if not (database or "0").isdecimal():
            raise _bad("must give its database as a number")
        user = query.pop("username", "") or unquote(parts.username or "")
        password = query.pop("password", "") or unquote(parts.password or "")
        login = f"{quote(user, safe='')}:{quote(password, safe='')}@" if user or password else ""
        return cls(scheme, login, place, int(database or 0), _tls_files(query, scheme == "rediss"))

    @property
    def client_url(self) -> str:
        """For redis-py."""
        options = {"db": self.database, **self.tls_files}
        if self.scheme == "rediss":
            options |= {"ssl_cert_reqs": "required", "ssl_check_hostname": "true"}
        place = quote(self.place) if self.scheme == "unix" else self.place
        return f"{self.scheme}://{self.login}{place}?{urlencode(options)}"

    @property
    def broker_settings(self) -> dict[str, Any]:
        """For Celery. With `rediss://` in its URL, it would accept any certificate."""
        if self.scheme == "unix":
            place = f"{self.login}{quote(self.place)}"
            return {"broker_url": f"redis+socket://{place}?virtual_host={self.database}"}
        tls = {"ssl_cert_reqs": ssl.CERT_REQUIRED, "ssl_check_hostname": True, **self.tls_files}
        return {
            "broker_url": f"redis://{self.login}{self.place}/{self.database}",
            "broker_use_ssl": self.scheme == "rediss" and tls,
        }


def _tls_files(query: dict[str, str], tls: bool) -> dict[str, str]:
    for name, value in query.items():
        if name in _IGNORED:
            continue
        if not tls or name not in (*_TLS_FILES, *_VERIFYING):
            raise _bad(f"cannot take the option {name[:40]!r}")
        if name in _VERIFYING and value.lower() not in _VERIFYING[name]:
            raise _bad(f"cannot turn verifying off with {name}: name the CA in ssl_ca_certs")
        if name in _TLS_FILES and not Path(value).is_file():
            raise _bad(f"names a {name} that is not a file: {value}")
    return {name: query[name] for name in _TLS_FILES if name in query}


def _bad(cause: str) -> SecmaceError:
    return SecmaceError(f"REDIS_URL {cause}")
