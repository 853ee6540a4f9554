"""HTTPS requests that share nothing, so that a server cannot link one to the next."""

import http.client
import io
import selectors
import socket
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, Protocol
from urllib.parse import urlsplit

from cryptography import x509
from OpenSSL import SSL, crypto

from vpki.errors import BadAnswer, SecmaceError, Unreachable
from vpki.keys import SoftwareKey
from vpki.tls import Channel, host_name, new_context, untrusted, verify_server_certificate

MAX_ANSWER_BYTES = 8 * 1024 * 1024
MAX_HEADER_BYTES = 64 * 1024


@dataclass(frozen=True)
class ClientIdentity:
    certificate: bytes  # DER
    key: SoftwareKey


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
        except (http.client.HTTPException, ValueError) as error:
            raise Unreachable(f"the answer of {target} was cut short or is not HTTP") from error


@dataclass(frozen=True)
class _Target:
    host: str
    is_address: bool
    port: int
    path: str

    @classmethod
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


class _Encoder(http.client.HTTPConnection):
    """Collects what http.client would send, so that it leaves in one write."""

    message = b""

    def send(self, data: Any) -> None:
        self.message += data


def _encode(method: str, target: _Target, headers: Mapping[str, str], body: bytes) -> bytes:
    encoder = _Encoder(target.host, target.port)
    fields = {"Host": str(target).removesuffix(":443"), **headers}
    try:
        encoder.request(method, target.path, body or None, fields)
    except (http.client.InvalidURL, ValueError) as error:
        raise SecmaceError(f"cannot make the request to {target}: {error}") from error
    return encoder.message


def _resolve(target: _Target, deadline: float) -> Sequence[Any]:
    found: Future[Sequence[Any]] = Future()

    def look_up() -> None:
        try:
            found.set_result(socket.getaddrinfo(target.host, target.port, type=socket.SOCK_STREAM))
        except OSError as error:
            found.set_exception(error)

    if target.is_address:
        look_up()
    else:  # The system's resolver takes no deadline.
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
    with getattr(selectors, "PollSelector", selectors.SelectSelector)() as selector:
        selector.register(descriptor, selectors.EVENT_WRITE if writing else selectors.EVENT_READ)
        selector.select(seconds)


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


_CONTEXT = new_context()
_CONTEXT.set_verify(SSL.VERIFY_PEER, _verify)


def _shake_hands(
    channel: Channel,
    raw: socket.socket,
    target: _Target,
    issuers: Sequence[x509.Certificate] | None,
    identity: ClientIdentity | None,
) -> None:
    connection = SSL.Connection(_CONTEXT, raw)
    expected = _Expected(target.host, issuers)
    connection.set_app_data(expected)
    if not target.is_address:
        connection.set_tlsext_host_name(target.host.encode())
    if identity:
        try:
            connection.use_certificate(x509.load_der_x509_certificate(identity.certificate))
            connection.use_privatekey(identity.key.private_key)
        except (ValueError, SSL.Error) as error:
            raise SecmaceError("the client certificate is damaged or is for another key") from error
    connection.set_connect_state()
    channel.start_tls(connection)
    if issuers is not None and not expected.verified:
        raise untrusted(target.host, "was not shown")


class _Incoming(io.RawIOBase):
    """The channel as the socket that http.client reads."""

    def __init__(self, channel: Channel, limit: int) -> None:
        self._channel = channel
        self._limit = limit
        # Headers and the framing of chunks are bounded too.
        self._allowance = 2 * limit + MAX_HEADER_BYTES

    def makefile(self, _mode: str) -> io.BufferedReader:
        return io.BufferedReader(self)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._channel.recv(len(buffer))
        self._allowance -= len(data)
        if self._allowance < 0:
            raise _too_large(self._limit)
        buffer[: len(data)] = data
        return len(data)


def _too_large(limit: int) -> BadAnswer:
    return BadAnswer(f"the answer is larger than the limit of {limit:,} bytes")


def _read_answer(channel: Channel, method: str, limit: int) -> Response:
    source: Any = _Incoming(channel, limit)
    with http.client.HTTPResponse(source, method=method) as answer:
        answer.begin()
        if (answer.length or 0) > limit:
            raise _too_large(limit)
        # Only a read without a size notices a body shorter than its Content-Length.
        body = answer.read(limit + 1 if answer.length is None else None)
        if len(body) > limit:
            raise _too_large(limit)
        headers = {name.lower(): value for name, value in answer.getheaders()}
        return Response(answer.status, headers, body)
