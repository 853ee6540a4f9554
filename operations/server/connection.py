"""One client's connection. Its greenlet does the waiting; a thread only runs the application."""

import io
import logging
import socket
import time
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import dataclass
from enum import Enum, auto
from functools import partial
from itertools import count
from typing import IO, cast
from wsgiref.types import WSGIApplication, WSGIEnvironment

import gevent
from gevent.lock import Semaphore
from OpenSSL import SSL, crypto

from operations.server.answers import Answer, problem, whole_answer
from operations.server.listeners import Listener, TlsFile
from operations.server.outbox import IN_MEMORY_BYTES, ClientGone, Outbox, Overdue, Spool
from operations.server.requests import check_size, environ_of, store_body
from operations.server.threads import CONSOLE_DEADLINE, DEADLINE, Job, Threads
from operations.server.waiting import wait
from vpki.errors import Code, Refusal
from vpki.limits import MAX_BODY_BYTES
from vpki.protocol.stations import SLOT_PATH
from vpki.transport.http import Message, NotHttp, Reader
from vpki.transport.tls import RECORD_BYTES, Channel

# Seconds for the handshake and the headers together, and then for each 16 KiB in either direction.
PATIENCE = 10.0
MAX_CONSOLE_BODY_BYTES = 64 * 1024 * 1024
MOST_SCREENED = 100  # requests on one connection
_PEERS_PATHS = (SLOT_PATH, "/v1/ra/")
NO_ADDRESS = ("0.0.0.0", 0)

log = logging.getLogger(__name__)
_back_of_the_queue = Semaphore()


@dataclass(frozen=True)
class Service:
    """What the connections to one listener share."""

    listener: Listener
    address: tuple[str, int]
    tls: TlsFile | None
    application: WSGIApplication
    threads: Threads


class Stage(Enum):
    IDLE = auto()  # no request has arrived
    TRANSFER = auto()  # waiting for the client to send the body or to read the answer
    APPLICATION = auto()


class Connection:
    def __init__(self, service: Service, raw: socket.socket, peer: tuple[str, int]) -> None:
        self.stage = Stage.IDLE
        self.keep_alive = True  # until the worker drains
        self.channel = Channel(raw, wait, time.monotonic() + PATIENCE)
        self._service = service
        self._raw = raw
        self._peer = peer[0].removeprefix("::ffff:")
        # Django never learns a vehicle's address, so nothing of its making can hold one.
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
            except NotHttp as error:
                self._refuse(Code.MALFORMED, f"the request is not valid HTTP: {str(error)[:200]}")
            self.channel.finish()

    def _converse(self) -> None:
        if self._service.tls:
            self._shake_hands(self._service.tls.context())
        with Reader(self.channel.recv, requests=True) as reader:
            for number in count(1):
                request = reader.head()
                if request is None or self._serve(reader, request, number):
                    return
                self.stage = Stage.IDLE
                self._extend_deadline()

    def _serve(self, reader: Reader, request: Message, number: int) -> bool:
        """Returns whether to close."""
        self.stage = Stage.TRANSFER
        small = not request.coding and (request.length or 0) <= IN_MEMORY_BYTES
        with io.BytesIO() if small else Spool() as body:
            environ = self._receive(reader, request, body)
            screen = self._service.listener.screen
            if reply := screen and screen(environ):
                return self._answer_at_once(request, number, *reply)
            try:
                return self._answer(request, environ)
            except Overdue:
                return self._answer_overdue(request, environ)

    def _shake_hands(self, context: SSL.Context) -> None:
        tls = SSL.Connection(context, self._raw)
        tls.set_accept_state()
        self.channel.start_tls(tls)
        if certificate := tls.get_peer_certificate():
            self._certificate = crypto.dump_certificate(crypto.FILETYPE_ASN1, certificate)

    def _receive(self, reader: Reader, request: Message, body: IO[bytes]) -> WSGIEnvironment:
        service = self._service
        limit = MAX_CONSOLE_BODY_BYTES if service.listener.is_console else MAX_BODY_BYTES
        environ = environ_of(request)
        check_size(request.length or 0, limit)
        self._extend_deadline()
        if environ.get("HTTP_EXPECT", "").lower() == "100-continue" and request.version == "1.1":
            self.channel.send(b"HTTP/1.1 100 Continue\r\n\r\n")
        size = store_body(self._paced(reader.body(request, limit)), body, limit)
        return environ | {
            "CONTENT_LENGTH": str(size),
            "SERVER_NAME": service.address[0],
            "SERVER_PORT": str(service.address[1]),
            "REMOTE_ADDR": self._shown_peer[0],
            "REMOTE_PORT": str(self._shown_peer[1]),
            "wsgi.input": body,
            "wsgi.url_scheme": "https" if service.tls else "http",
            "secmace.listener": service.listener.name,
            "secmace.client_certificate": self._certificate,
            "secmace.peer": self._peer,
        }

    def _paced(self, pieces: Iterator[bytes]) -> Iterator[bytes]:
        size = 0
        for piece in pieces:
            yield piece
            if (size := size + len(piece)) >= RECORD_BYTES:
                size %= RECORD_BYTES
                self._extend_deadline()

    def _answer_at_once(
        self,
        request: Message,
        number: int,
        status: int,
        media_type: str,
        body: bytes,
        last: bool = False,
    ) -> bool:
        """Staying open lets a tour and its request share a handshake."""
        if status >= 400 and number > 1:
            # Whoever is refused again and again gets only the time that nobody else wants.
            with _back_of_the_queue:
                if self._service.threads.busy:  # they need the interpreter too
                    gevent.sleep(0.005)
                gevent.idle()
        last = last or not request.keep_alive or number >= MOST_SCREENED
        head_only = request.method == "HEAD"
        whole = whole_answer(status, media_type, body, head_only=head_only, last=last)
        for start in range(0, len(whole), RECORD_BYTES):
            self._extend_deadline()
            self.channel.send(whole[start : start + RECORD_BYTES])
        return last

    def _answer(self, request: Message, environ: WSGIEnvironment) -> bool:
        with closing(Outbox(streaming=self._service.listener.is_console)) as outbox:
            # A vehicle gets one answer on a connection. An AA or RA may stay while it is served.
            console = self._service.listener.is_console
            stays = self.keep_alive and (console or environ["PATH_INFO"].startswith(_PEERS_PATHS))
            answer = Answer(request, outbox.put, last=not stays, last_if_refused=not console)
            self.stage = Stage.APPLICATION
            listener, arrived = self._service.listener, time.monotonic()
            allowed = CONSOLE_DEADLINE if listener.is_console else DEADLINE
            pool = self._service.threads.pool_for(listener, environ["PATH_INFO"])
            work = partial(self._call, answer, outbox, environ, arrived)
            pool.submit(job := Job(work, outbox.end, arrived + allowed))
            if answer.last and not console:
                self.channel.gather()  # the answer, and the end of the connection
            try:
                return self._pass_on(outbox, job.due) or answer.last
            finally:
                pool.withdraw(job)  # if every thread was taken until now

    def _pass_on(self, outbox: Outbox, due: float) -> bool:
        """Returns whether the answer broke off."""
        while True:
            self.stage = Stage.APPLICATION
            piece = outbox.take(due)
            self.stage = Stage.TRANSFER
            if outbox.failure and outbox.taken == len(piece):  # nothing has been sent
                raise outbox.failure
            if not piece:
                return bool(outbox.failure)
            self._extend_deadline()
            self.channel.send(piece)

    def _answer_overdue(self, request: Message, environ: WSGIEnvironment) -> bool:
        """The application may still finish. The same request then gets what it stored."""
        self.stage = Stage.TRANSFER
        if not (fallback := self._service.listener.fallback):
            raise Refusal(Code.UNAVAILABLE, "the server did not finish in time; try again")
        self._answer_at_once(request, 1, *fallback(environ), last=True)
        return True

    def _call(
        self, answer: Answer, outbox: Outbox, environ: WSGIEnvironment, arrived: float
    ) -> None:
        """Runs in a thread, from the call to `close`: Django's connections belong to threads."""
        environ["secmace.queued"] = time.monotonic() - arrived
        try:
            answer.produce(self._service.application, environ)
        except ClientGone:
            pass
        except OSError:
            log.exception("Cannot produce an answer")
            outbox.failure = Refusal(Code.UNAVAILABLE, "the server cannot answer now")
        except BaseException:
            log.exception("The application failed")
            outbox.failure = Refusal(Code.INTERNAL, "the server failed; its log has the cause")

    def _refuse(self, code: Code, detail: str) -> None:
        self._extend_deadline()
        self.channel.send(problem(code, detail))
        self.channel.finish()
        # Closing with unread bytes resets the connection, and the client would lose the answer.
        self.stage = Stage.IDLE
        while self.channel.recv():
            pass

    def _extend_deadline(self) -> None:
        self.channel.deadline = time.monotonic() + PATIENCE
