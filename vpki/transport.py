"""HTTPS requests that share nothing, so that a server cannot link one to the next."""

import re
import select
import socket
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, Protocol
from urllib.parse import urlsplit

from cryptography import x509
from OpenSSL import SSL, crypto

from vpki import http
from vpki.errors import BadAnswer, SecmaceError, Unreachable
from vpki.keys import SoftwareKey
from vpki.tls import (
    Channel,
    host_name,
    new_context,
    offer_quick_groups,
    untrusted,
    verify_server_certificate,
)

MAX_ANSWER_BYTES = 8 * 1024 * 1024
_PATH = re.compile(r"[!-~]+")


@dataclass(frozen=True)
class ClientIdentity:
    certificate: bytes  # DER
    key: SoftwareKey

    @cached_property
    def _context(self) -> SSL.Context:
        """Kept, since OpenSSL takes as long to load the pair as to verify three signatures."""
        context = _client_context()
        try:
            context.use_certificate(x509.load_der_x509_certificate(self.certificate))
            context.use_privatekey(self.key.private_key)
        except (ValueError, SSL.Error) as error:
            raise SecmaceError("the client certificate is damaged or is for another key") from error
        return context


@dataclass(frozen=True)
class Response:
    status: int
    headers: Mapping[str, str]  # names in lower case
    body: bytes


class Transport(Protocol):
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
        """Ask a server whose TLS certificate one of `issuers` signed.

        `issuers=None` accepts any server. It is only for documents that carry their own signature.
        """


@dataclass(frozen=True)
class _Tour:
    sockets: ExitStack
    channels: dict[object, Channel]


_tour: ContextVar[_Tour | None] = ContextVar("tour", default=None)


@contextmanager
def sharing_connections() -> Iterator[None]:
    """Only for the steps of one request's puzzle, which its server can link in any case."""
    with ExitStack() as sockets:
        sockets.callback(_tour.reset, _tour.set(_Tour(sockets, {})))
        yield


class HttpsTransport:
    """A new TLS 1.3 connection for each request, ended within `timeout` seconds. Thread-safe."""

    def __init__(self, timeout: float = 10) -> None:
        self.timeout = timeout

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
        if identity and issuers is None:
            raise SecmaceError("a client certificate is never shown to an unverified server")
        deadline = time.monotonic() + self.timeout
        target = _Target.parse(url)
        tour = _tour.get() if issuers is not None else None
        closing = {} if tour else {"Connection": "close"}
        message = _encode(method, target, {**closing, **(headers or {})}, body)

        def exchange(channel: Channel) -> Response:
            channel.deadline = deadline
            channel.send(message)
            return _read_answer(channel, method, limit)

        try:
            peer = target.host, target.port, tuple(issuers or ()), identity
            if tour and peer in tour.channels:
                with suppress(ConnectionError):  # the server has closed it meanwhile
                    return exchange(tour.channels[peer])
            with ExitStack() as alone:
                raw = (tour.sockets if tour else alone).enter_context(_connect(target, deadline))
                channel = Channel(raw, _wait, deadline)
                _shake_hands(channel, raw, target, issuers, identity)
                if tour:
                    tour.channels[peer] = channel
                return exchange(channel)
        except TimeoutError as error:
            raise Unreachable(f"{target} did not answer within {self.timeout:g} s") from error
        except OSError as error:
            raise Unreachable(f"cannot reach {target}: {error.strerror or error}") from error
        except http.NotHttp as error:
            raise Unreachable(f"the answer of {target} was cut short or is not HTTP") from error


@dataclass(frozen=True)
class _Target:
    host: str
    is_address: bool
    port: int
    path: str

    @classmethod
    @lru_cache(maxsize=256)
    def parse(cls, url: str) -> "_Target":
        try:
            parts = urlsplit(url)
            port = parts.port
        except ValueError as error:
            raise SecmaceError(f"{url!r} is not a valid URL: {error}") from error
        if parts.scheme != "https" or not parts.hostname:
            raise SecmaceError(f"{url!r} is not an https URL")
        name = host_name(parts.hostname)
        path = (parts.path or "/") + (f"?{parts.query}" if parts.query else "")
        is_address = isinstance(name, x509.IPAddress)
        return cls(str(name.value), is_address, 443 if port is None else port, path)

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def _encode(method: str, target: _Target, headers: Mapping[str, str], body: bytes) -> bytes:
    fields = {"Accept-Encoding": "identity"}
    if body or method == "POST":
        fields["Content-Length"] = str(len(body))
    fields |= {"Host": str(target).removesuffix(":443"), **headers}
    try:
        if not _PATH.fullmatch(target.path):
            raise ValueError("its path has a character that must be escaped")
        return http.write_head(f"{method} {target.path} HTTP/1.1", fields.items()) + body
    except ValueError as error:
        raise SecmaceError(f"cannot make the request to {target}: {error}") from error


def _resolve(target: _Target, deadline: float) -> Sequence[Any]:
    if target.is_address:
        family = socket.AF_INET6 if ":" in target.host else socket.AF_INET
        return [(family, socket.SOCK_STREAM, 0, "", (target.host, target.port))]
    found: Future[Sequence[Any]] = Future()

    def look_up() -> None:
        try:
            found.set_result(socket.getaddrinfo(target.host, target.port, type=socket.SOCK_STREAM))
        except OSError as error:
            found.set_exception(error)

    # The system's resolver takes no deadline.
    threading.Thread(target=look_up, daemon=True).start()
    return found.result(deadline - time.monotonic())


def _connect(target: _Target, deadline: float) -> socket.socket:
    addresses = _resolve(target, deadline)
    failure = OSError("it has no address")
    for tried, (family, kind, protocol, _, address) in enumerate(addresses):
        raw = None
        try:
            raw = socket.socket(family, kind, protocol)
            # An address that stays silent leaves time for the others.
            raw.settimeout(max((deadline - time.monotonic()) / (len(addresses) - tried), 0.001))
            raw.connect(address)
        except OSError as error:
            failure = error
            if raw:
                raw.close()
        else:
            return raw
    raise failure


def _wait(descriptor: int, writing: bool, seconds: float) -> None:
    poll = select.poll()
    poll.register(descriptor, select.POLLOUT if writing else select.POLLIN)
    poll.poll(seconds * 1000)


@dataclass
class _Expected:
    host: str
    issuers: Sequence[x509.Certificate] | None
    verified: bool = False


def _verify(connection: SSL.Connection, leaf: crypto.X509, _: int, depth: int, __: int) -> bool:
    """Raising here ends the handshake before the client's own certificate is sent."""
    expected: _Expected = connection.get_app_data()
    if depth == 0 and expected.issuers is not None and not expected.verified:
        try:
            certificate = leaf.to_cryptography()
            verify_server_certificate(
                certificate, expected.host, expected.issuers, int(time.time())
            )
        except (ValueError, x509.InvalidVersion, x509.DuplicateExtension) as error:
            raise untrusted(expected.host, "is malformed") from error
        expected.verified = True
    return True


def _client_context() -> SSL.Context:
    context = new_context()
    offer_quick_groups(context)
    context.set_verify(SSL.VERIFY_PEER, _verify)
    return context


_ANONYMOUS = _client_context()


def _shake_hands(
    channel: Channel,
    raw: socket.socket,
    target: _Target,
    issuers: Sequence[x509.Certificate] | None,
    identity: ClientIdentity | None,
) -> None:
    connection = SSL.Connection(identity._context if identity else _ANONYMOUS, raw)
    expected = _Expected(target.host, issuers)
    connection.set_app_data(expected)
    if not target.is_address:
        connection.set_tlsext_host_name(target.host.encode())
    connection.set_connect_state()
    channel.start_tls(connection)
    if issuers is not None and not expected.verified:
        raise untrusted(target.host, "was not shown")


def _too_large(limit: int) -> BadAnswer:
    return BadAnswer(f"the answer is larger than the limit of {limit:,} bytes")


def _read_answer(channel: Channel, method: str, limit: int) -> Response:
    try:
        with http.Reader(channel.recv, requests=False) as reader:
            answer = reader.head()
            while answer and answer.status < 200:  # the deadline ends a stream of these
                answer = reader.head()
            if answer is None:
                raise ConnectionError("it closed the connection without an answer")
            if method == "HEAD":
                return Response(answer.status, dict(answer.fields), b"")
            if (answer.length or 0) > limit:
                raise _too_large(limit)
            pieces, size = [], 0
            for piece in reader.body(answer, limit):
                pieces.append(piece)
                if (size := size + len(piece)) > limit:
                    raise _too_large(limit)
            return Response(answer.status, dict(answer.fields), b"".join(pieces))
    except http.TooLong as error:
        raise BadAnswer(f"the answer is too large: {error}") from error
