"""Requests that share nothing, so that a server cannot link one to the next."""

import re
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Protocol

from cryptography import x509

from vpki.errors import BadAnswer, SecmaceError, Unreachable
from vpki.transport import http
from vpki.transport.connections import ClientIdentity, Connection
from vpki.transport.pace import TooSlow
from vpki.transport.proxies import Proxy, proxy_for
from vpki.transport.targets import Target
from vpki.transport.tls import Channel

MAX_ANSWER_BYTES = 8 * 1024 * 1024
SLOWEST = 2000  # bytes a second
# A server may give up on a handshake that has stood still for so long.
_STALE_SECONDS = 2
_KEPT_SECONDS = 5  # half of the time for which our server waits for another request
_HANDSHAKE_BYTES = 5000
_PATH = re.compile(r"[!-~]+")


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

        `issuers=None` accepts any server. It is only for documents that carry their own signature,
        and it alone allows an `http://` URL.
        """


Connections = dict[
    object, Connection
]  # by the server, its issuers and the identity that it is shown
_tour: ContextVar[Connections | None] = ContextVar("tour", default=None)
_dialled: ContextVar[Connections | None] = ContextVar("dialled", default=None)


@contextmanager
def sharing_connections() -> Iterator[None]:
    """Only for the steps of one request's puzzle, which its server can link in any case."""
    lines: Connections = {}
    token = _tour.set(lines)
    try:
        yield
    finally:
        _tour.reset(token)
        _close(lines)


class KeptConnections:
    """Spares an authority a handshake for each call to a peer. A vehicle must never use it."""

    def __init__(self) -> None:
        self._idle: dict[str, list[tuple[float, Connections]]] = {}
        self._lock = threading.Lock()

    @contextmanager
    def to(self, peer: str) -> Iterator[None]:
        """Requests in here take a connection that an earlier block for `peer` has left open."""
        lines = self._take(peer)
        token = _tour.set(lines)
        try:
            yield
        except BaseException:
            _close(lines)  # a late answer must not pass for that of the next request
            raise
        finally:
            _tour.reset(token)
        with self._lock:
            self._idle[peer].append((time.monotonic(), lines))

    def close(self) -> None:
        with self._lock:
            for idle in self._idle.values():
                while idle:
                    _close(idle.pop()[1])

    def _take(self, peer: str) -> Connections:
        with self._lock:
            idle = self._idle.setdefault(peer, [])
            while idle and time.monotonic() - idle[0][0] > _KEPT_SECONDS:
                _close(idle.pop(0)[1])
            return idle.pop()[1] if idle else {}


def _close(lines: Connections) -> None:
    for line in lines.values():
        line.close()


class HttpsTransport:
    """A new TLS 1.3 connection for each request, through the environment's proxy. Thread-safe.

    A request ends after a stall of `timeout` seconds, or once it is that far behind `slowest`
    bytes a second. So with `slowest=math.inf`, `timeout` covers the whole of it.
    """

    slowest: float = SLOWEST

    def __init__(self, timeout: float = 10, slowest: float = SLOWEST) -> None:
        self.timeout, self.slowest = timeout, slowest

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
        deadline = time.monotonic() + self.timeout
        target = Target.parse(url)
        peer, proxy = _peer(target, issuers, identity), proxy_for(target)
        tour = _tour.get() if issuers is not None else None
        last = {"Connection": "close"} if tour is None else {}
        message = _encode(method, target, {**last, **(headers or {})}, body, proxy)

        def exchange(line: Connection) -> Response:
            channel = line.open(deadline)
            channel.pace(self.timeout, self.slowest, len(message) + limit + http.MAX_HEAD_BYTES)
            channel.credit(_HANDSHAKE_BYTES if target.secure else 0)
            channel.send(message)
            return _read_answer(channel, method, limit)

        with self._reaching(target, proxy):
            if tour is None:
                dialled = (_dialled.get() or {}).pop(peer, None)
                if dialled and time.monotonic() - dialled.made > _STALE_SECONDS:
                    dialled.close()
                    dialled = None
                with closing(
                    dialled or Connection(target, issuers, identity, deadline, proxy)
                ) as line:
                    return exchange(line)
            if peer in tour:
                with suppress(ConnectionError):  # the server has closed it meanwhile
                    return exchange(tour[peer])
                tour[peer].close()
            tour[peer] = Connection(target, issuers, identity, deadline, proxy)
            return exchange(tour[peer])

    @contextmanager
    def dialling(
        self, url: str, issuers: Sequence[x509.Certificate], identity: ClientIdentity | None
    ) -> Iterator[None]:
        """Begin the handshake of the next such request, which can be written in the meantime."""
        target = Target.parse(url)
        proxy = proxy_for(target)
        with self._reaching(target, proxy):
            line = Connection(target, issuers, identity, time.monotonic() + self.timeout, proxy)
        token = _dialled.set({_peer(target, issuers, identity): line})
        try:
            yield
        finally:
            _dialled.reset(token)
            line.close()

    @contextmanager
    def _reaching(self, target: Target, proxy: Proxy | None) -> Iterator[None]:
        way = f"{target} through {proxy}" if proxy else str(target)
        try:
            yield
        except TimeoutError as error:
            slow = ", or is too slow" if isinstance(error, TooSlow) else ""
            raise Unreachable(f"{way} did not answer within {self.timeout:g} s{slow}") from error
        except OSError as error:
            raise Unreachable(f"cannot reach {way}: {error.strerror or error}") from error
        except http.NotHttp as error:
            raise Unreachable(f"the answer of {way} was cut short or is not HTTP") from error


def _peer(
    target: Target, issuers: Sequence[x509.Certificate] | None, identity: ClientIdentity | None
) -> object:
    return target.host, target.port, None if issuers is None else tuple(issuers), identity


def _encode(
    method: str, target: Target, headers: Mapping[str, str], body: bytes, proxy: Proxy | None
) -> bytes:
    fields = {"Accept-Encoding": "identity"}
    if body or method == "POST":
        fields["Content-Length"] = str(len(body))
    fields |= {"Host": target.authority, **headers}
    path = target.path
    if proxy and proxy.forwards(target):
        path, fields = f"http://{target.authority}{path}", fields | proxy.headers
    try:
        if not _PATH.fullmatch(target.path):
            raise ValueError("its path has a character that must be escaped")
        return http.write_head(f"{method} {path} HTTP/1.1", fields.items()) + body
    except ValueError as error:
        raise SecmaceError(f"cannot make the request to {target}: {error}") from error


def _too_large(limit: int) -> BadAnswer:
    return BadAnswer(f"the answer is larger than the limit of {limit:,} bytes")


def _read_answer(channel: Channel, method: str, limit: int) -> Response:
    try:
        with http.Reader(channel.recv, requests=False) as reader:
            answer = reader.answer()
            if method == "HEAD":
                return Response(answer.status, dict(answer.fields), b"")
            if (answer.length or 0) > limit and not answer.whole:  # a 304 has only the length
                raise _too_large(limit)
            pieces, size = [], 0
            for piece in reader.body(answer, limit):
                pieces.append(piece)
                if (size := size + len(piece)) > limit:
                    raise _too_large(limit)
            return Response(answer.status, dict(answer.fields), b"".join(pieces))
    except http.TooLong as error:
        raise BadAnswer(f"the answer is too large: {error}") from error


Lines = Connections  # its released name
