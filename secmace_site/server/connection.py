"""One client's connection. Its greenlet does the waiting; a thread only runs the application."""

import logging
import socket
import time
from contextlib import closing, suppress
from dataclasses import dataclass
from enum import Enum, auto
from typing import IO, Any, cast
from wsgiref.types import WSGIApplication, WSGIEnvironment

import gevent.socket
from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding
from gevent.lock import Semaphore
from gevent.threadpool import ThreadPool
from gunicorn.http import RequestParser, errors, wsgi
from OpenSSL import SSL

from secmace_site.server.listeners import Listener, TlsFile
from secmace_site.server.outbox import ClientGone, Outbox, Spool
from secmace_site.server.problems import problem, whole_response
from vpki.errors import Code, Refusal
from vpki.limits import MAX_BODY_BYTES
from vpki.tls import RECORD_BYTES, Channel

# Seconds for the handshake and the headers together, and then for each 16 KiB in either direction.
PATIENCE = 10.0
MAX_CONSOLE_BODY_BYTES = 64 * 1024 * 1024
MOST_SCREENED = 100  # requests on one connection
NO_ADDRESS = ("0.0.0.0", 0)
BAD_HTTP = (
    errors.ParseException,
    errors.InvalidChunkSize,
    errors.InvalidChunkExtension,
    errors.ChunkMissingTerminator,
)

log = logging.getLogger(__name__)
_back_of_the_queue = Semaphore()


@dataclass(frozen=True)
class Service:
    """What the connections to one listener share."""

    listener: Listener
    address: tuple[str, int]
    tls: TlsFile | None
    application: WSGIApplication
    threads: ThreadPool
    config: Any


class Stage(Enum):
    IDLE = auto()  # no request has arrived
    TRANSFER = auto()  # waiting for the client to send the body or to read the answer
    APPLICATION = auto()


def wait(descriptor: int, writing: bool, seconds: float | None) -> None:
    with suppress(TimeoutError):
        (gevent.socket.wait_write if writing else gevent.socket.wait_read)(descriptor, seconds)


class Connection:
    def __init__(self, service: Service, raw: socket.socket, peer: tuple[str, int]) -> None:
        self.stage = Stage.IDLE
        self.keep_alive = service.listener.is_console
        self.channel = Channel(raw, wait, time.monotonic() + PATIENCE)
        self._service = service
        self._raw = raw
        self._peer = peer[0].removeprefix("::ffff:")
        # gunicorn never learns a vehicle's address, so nothing of its making can hold one.
        shown = service.listener.is_console and not service.tls
        self._shown_peer = (self._peer, peer[1]) if shown else NO_ADDRESS
        self._certificate: bytes | None = None

    def run(self) -> None:
        # A broken or stalled connection is the client's affair, and is not worth a log line.
        with suppress(OSError):
            try:
                self._converse()
            except Refusal as refusal:
                self._refuse(cast(Code, refusal.code), refusal.detail)
            except BAD_HTTP as error:
                self._refuse(Code.MALFORMED, f"the request is not valid HTTP: {str(error)[:200]}")
            self.channel.finish()

    def _converse(self) -> None:
        if self._service.tls:
            self._shake_hands(self._service.tls.context())
        for request in RequestParser(self._service.config, self.channel, self._shown_peer):
            self.stage = Stage.TRANSFER
            with Spool() as body:
                response, environ = self._receive(request, body)
                screen = self._service.listener.screen
                if reply := screen and screen(environ):
                    last = self._answer_at_once(request, *reply)
                else:
                    self._answer(response, environ)
                    last = response.should_close()
            if last:
                return
            self.stage = Stage.IDLE
            self._extend_deadline()

    def _shake_hands(self, context: SSL.Context) -> None:
        tls = SSL.Connection(context, self._raw)
        tls.set_accept_state()
        self.channel.start_tls(tls)
        try:
            certificate = tls.get_peer_certificate(as_cryptography=True)
        except (ValueError, x509.InvalidVersion) as error:
            raise Refusal(Code.MALFORMED, "the TLS client certificate is malformed") from error
        self._certificate = certificate.public_bytes(Encoding.DER) if certificate else None

    def _receive(self, request: Any, body: IO[bytes]) -> tuple[Any, WSGIEnvironment]:
        service = self._service
        limit = MAX_CONSOLE_BODY_BYTES if service.listener.is_console else MAX_BODY_BYTES
        declared = int(dict(request.headers).get("CONTENT-LENGTH", 0))
        # Before `create`, which answers "Expect: 100-continue".
        _check_size(declared, limit)
        request.scheme = "https" if service.tls else "http"
        response, environ = wsgi.create(
            request, self.channel, self._shown_peer, service.address, service.config
        )
        size = self._read_body(request.body, body, limit)
        if size < declared:
            raise Refusal(Code.MALFORMED, "the body is shorter than its Content-Length")
        if environ.pop("HTTP_TRANSFER_ENCODING", None):
            environ["CONTENT_LENGTH"] = str(size)
        # These would let the application's thread touch the socket.
        for name in ("gunicorn.socket", "wsgi.early_hints", "wsgi.file_wrapper"):
            environ.pop(name, None)
        return response, environ | {
            "wsgi.input": body,
            "wsgi.multithread": True,
            "secmace.listener": service.listener.name,
            "secmace.client_certificate": self._certificate,
            "secmace.peer": self._peer,
        }

    def _read_body(self, source: Any, body: IO[bytes], limit: int) -> int:
        size = 0
        self._extend_deadline()
        while piece := source.read(min(RECORD_BYTES, limit + 1 - size)):
            size += len(piece)
            _check_size(size, limit)
            try:
                body.write(piece)
                body.flush()
            except OSError as error:
                log.error("Cannot spool a request: %s", error)
                raise Refusal(Code.UNAVAILABLE, "the server has no room for the body") from error
            self._extend_deadline()
        body.seek(0)
        return size

    def _answer_at_once(self, request: Any, status: int, media_type: str, body: bytes) -> bool:
        """Returns whether to close. Staying open lets a tour and its request share a handshake."""
        if status >= 400 and request.req_number > 1:
            # Whoever is refused again and again gets only the time that nobody else wants.
            with _back_of_the_queue:
                if len(self._service.threads):  # they need the interpreter too
                    gevent.sleep(0.005)
                gevent.idle()
            self._extend_deadline()
        last: bool = request.should_close() or request.req_number >= MOST_SCREENED
        head_only = request.method == "HEAD"
        self.channel.send(whole_response(status, media_type, body, head_only=head_only, last=last))
        return last

    def _answer(self, response: Any, environ: WSGIEnvironment) -> None:
        if not self.keep_alive:
            response.force_close()
        with closing(Outbox(streaming=self._service.listener.is_console)) as outbox:
            response.sock = outbox
            self.stage = Stage.APPLICATION
            job = self._service.threads.spawn(self._call, response, environ, time.monotonic())
            job.rawlink(outbox.end)
            started = False
            while True:
                self.stage = Stage.APPLICATION
                piece = outbox.take()
                self.stage = Stage.TRANSFER
                if job.value:
                    response.force_close()
                    if not started:
                        raise job.value
                if not piece:
                    return
                started = True
                self._extend_deadline()
                self.channel.send(piece)

    def _call(self, response: Any, environ: WSGIEnvironment, arrived: float) -> Refusal | None:
        """Runs in a thread, from the call to `close`: Django's connections belong to threads."""
        environ["secmace.queued"] = time.monotonic() - arrived
        # gunicorn would drop the body too, but with a warning that any client could fill logs with.
        headers_only = environ["REQUEST_METHOD"] == "HEAD"
        try:
            pieces = self._service.application(environ, response.start_response)
            try:
                for piece in pieces:
                    response.write(b"" if headers_only else piece)
                response.close()
            finally:
                if hasattr(pieces, "close"):
                    pieces.close()
        except ClientGone:
            pass
        except OSError:
            log.exception("Cannot produce an answer")
            return Refusal(Code.UNAVAILABLE, "the server cannot answer now")
        except BaseException:
            log.exception("The application failed")
            return Refusal(Code.INTERNAL, "the server failed; its log has the cause")
        return None

    def _refuse(self, code: Code, detail: str) -> None:
        self._extend_deadline()
        self.channel.send(problem(code, detail))
        self.channel.finish()
        # Closing with unread bytes resets the connection, and the client would lose the answer.
        self.stage = Stage.IDLE
        while self.channel.recv(RECORD_BYTES):
            pass

    def _extend_deadline(self) -> None:
        self.channel.deadline = time.monotonic() + PATIENCE


def _check_size(size: int, limit: int) -> None:
    if size > limit:
        raise Refusal(Code.TOO_LARGE, f"the body is larger than the limit of {limit:,} bytes")
