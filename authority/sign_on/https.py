"""Requests to the provider. `vpki.transport` cannot make them: it pins a server's direct issuer."""

import http.client
import socket
import ssl
import threading
from concurrent.futures import Future
from contextlib import closing, suppress
from functools import lru_cache
from ipaddress import ip_address
from typing import Any
from urllib.parse import urlsplit

import msgspec

from vpki.errors import BadAnswer, SecmaceError, Unreachable

SECONDS = 5.0  # for a whole request
_LARGEST = 1024 * 1024


def check_address(url: str) -> str:
    try:
        parts = urlsplit(url)
        valid = bool(parts.hostname) and parts.port != 0 and parts.username is None
    except ValueError:
        valid = False
    if not valid or not url.isascii() or not url.isprintable() or " " in url or "#" in url:
        raise SecmaceError(f"{url!r} is not a URL such as https://login.example.org")
    if parts.scheme != "https" and not (parts.scheme == "http" and _is_loopback(parts.hostname)):
        raise SecmaceError(f"{url} must begin with https://, unless it is on loopback")
    return url


@lru_cache(maxsize=4)
def tls_context(ca: str) -> ssl.SSLContext:
    try:
        return ssl.create_default_context(cadata=ca or None)
    except (ssl.SSLError, TypeError) as error:
        raise SecmaceError("it holds no certificate as PEM") from error


def ask(
    url: str, ca: str, headers: dict[str, str] | None = None, form: str | None = None
) -> tuple[int, dict[str, Any]]:
    """The status, and the JSON object. A redirect is not followed, since secrets would go along."""
    parts = urlsplit(check_address(url))
    connection = (
        http.client.HTTPSConnection(parts.netloc, timeout=SECONDS, context=tls_context(ca))
        if parts.scheme == "https"
        else http.client.HTTPConnection(parts.netloc, timeout=SECONDS)
    )
    fields = {"Accept": "application/json", **(headers or {})}
    if form is not None:
        fields["Content-Type"] = "application/x-www-form-urlencoded"
    path = (parts.path or "/") + (f"?{parts.query}" if parts.query else "")
    answer, sockets = Future[tuple[int, bytes]](), list[socket.socket]()
    late = threading.Event()

    def exchange() -> None:
        try:
            with closing(connection):
                connection.connect()
                sockets.append(connection.sock)
                if not late.is_set():
                    connection.request("GET" if form is None else "POST", path, form, fields)
                    with connection.getresponse() as response:
                        answer.set_result((response.status, response.read(_LARGEST + 1)))
        except Exception as error:
            answer.set_exception(error)

    # A socket's timeout covers neither the look-up of the name nor a server that trickles.
    threading.Thread(target=exchange, daemon=True).start()
    who = f"the provider at {parts.netloc}"
    try:
        status, body = answer.result(SECONDS)
    except TimeoutError:
        late.set()
        for each in sockets:
            with suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)
        raise Unreachable(f"{who} did not answer within {SECONDS:g} s") from None
    except OSError as error:
        raise Unreachable(f"cannot reach {who}: {error.strerror or error}") from error
    except (http.client.HTTPException, ValueError) as error:  # its text may quote a token
        raise Unreachable(f"the exchange with {who} failed: {type(error).__name__}") from None
    if status >= 500 or status == 429:
        raise Unreachable(f"{who} answered with the status {status}")
    if len(body) > _LARGEST:
        raise BadAnswer(f"{who} answered with more than {_LARGEST:,} bytes")
    if status >= 400 and not body:
        return status, {}
    try:
        return status, msgspec.json.decode(body, type=dict[str, Any])
    except (msgspec.DecodeError, ValueError, RecursionError):
        raise BadAnswer(f"{url} answered with the status {status} and no JSON object") from None


def _is_loopback(host: str | None) -> bool:
    try:
        return host == "localhost" or ip_address(host or "").is_loopback
    except ValueError:
        return False
