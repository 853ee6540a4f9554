"""HTTP on a Unix socket. Each client has a thread, so none waits for another."""

import logging
import selectors
import socket
import stat
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from http import HTTPStatus
from pathlib import Path

from obu.service import routes
from obu.service.radio import Radio
from vpki.errors import Code, Refusal, SecmaceError
from vpki.limits import MAX_BODY_BYTES
from vpki.problems import PROBLEM, document
from vpki.transport.http import Message, NotHttp, Reader

MOST_CLIENTS = 128
PATIENCE = 10.0  # for a request that has begun, and for taking an answer
_LINES = {status.value: f"HTTP/1.1 {status.value} {status.phrase}" for status in HTTPStatus}

log = logging.getLogger("obu")


@contextmanager
def serving(radio: Radio, path: Path) -> Iterator[None]:
    with _listening(path) as listener:
        server = _Server(radio, listener)
        threads = [
            threading.Thread(target=x, daemon=True) for x in (server.run, radio.changes.watch)
        ]
        for thread in threads:
            thread.start()
        try:
            yield
        finally:
            radio.changes.close()
            server.stop()
            for thread in threads:
                thread.join(PATIENCE)


@contextmanager
def _listening(path: Path) -> Iterator[socket.socket]:
    with socket.socket(socket.AF_UNIX) as listener:
        try:
            _clear(path)
            listener.bind(str(path))
            path.chmod(0o660)  # nobody can connect before it listens
            listener.listen(MOST_CLIENTS)
            own = path.stat().st_ino
        except OSError as error:
            raise SecmaceError(f"cannot listen at {path}: {error.strerror or error}") from error
        try:
            yield listener
        finally:
            with suppress(OSError):
                if path.stat().st_ino == own:
                    path.unlink()


def _clear(path: Path) -> None:
    """Remove the socket of a process that was killed, and nothing else."""
    with suppress(FileNotFoundError), socket.socket(socket.AF_UNIX) as probe:
        if not stat.S_ISSOCK(path.lstat().st_mode):
            raise SecmaceError(f"cannot listen at {path}: it exists, and is not a socket")
        probe.settimeout(1)
        try:
            probe.connect(str(path))
        except ConnectionRefusedError:
            return path.unlink()
        raise SecmaceError(f"cannot listen at {path}: another program already does")
    return None


class _Server:
    def __init__(self, radio: Radio, listener: socket.socket) -> None:
        self._radio, self._listener = radio, listener
        # Not every system ends a wait when the listener is closed.
        self._stopped, self._stopping = socket.socketpair()
        self._clients: set[_Client] = set()

    def run(self) -> None:
        self._listener.settimeout(0.25)  # a client may be gone before it is accepted
        with self._stopped, selectors.DefaultSelector() as selector:
            for each in (self._listener, self._stopped):
                selector.register(each, selectors.EVENT_READ)
            while all(key.fileobj is self._listener for key, _ in selector.select()):
                try:
                    self._admit(_Client(self._radio, self._listener.accept()[0]))
                except TimeoutError:
                    pass
                except (OSError, RuntimeError) as error:
                    log.warning("Cannot take a client of the socket: %s.", error)
                    time.sleep(0.25)
        for client in self._clients.copy():
            client.cut()

    def stop(self) -> None:
        self._stopping.close()

    def _admit(self, client: "_Client") -> None:
        if len(clients := self._clients.copy()) >= MOST_CLIENTS:
            self._clients.discard(idlest := min(clients, key=lambda each: each.served_at))
            idlest.cut()

        def serve() -> None:
            try:
                client.run()
            finally:
                self._clients.discard(client)

        self._clients.add(client)
        threading.Thread(target=serve, daemon=True).start()


class _Client:
    def __init__(self, radio: Radio, connection: socket.socket) -> None:
        self._radio, self._socket = radio, connection
        self._deadline: float | None = None
        # One that has never been served gives way first.
        self.served_at = False, time.monotonic()

    def cut(self) -> None:
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)

    def run(self) -> None:
        with self._socket, suppress(OSError), Reader(self._receive, requests=True) as reader:
            try:
                while (request := reader.head()) and self._serve(
                    request, self._body(reader, request)
                ):
                    pass
            except TimeoutError:
                self._give_up(
                    Refusal(Code.MALFORMED, f"the request was not whole after {PATIENCE:g} s")
                )
            except NotHttp as error:
                self._give_up(Refusal(Code.MALFORMED, f"the request is not valid HTTP: {error}"))
            except Refusal as refusal:
                self._give_up(refusal)

    def _receive(self) -> bytes:
        """Between two requests, a client may be silent for as long as it likes."""
        if self._deadline is None:
            data, self._deadline = self._socket.recv(65536), time.monotonic() + PATIENCE
            return data
        with self._within(self._deadline - time.monotonic()):
            return self._socket.recv(65536)

    def _body(self, reader: Reader, request: Message) -> bytes:
        if request.whole and len(request.pieces) < 2:
            return b"".join(request.pieces)
        size, pieces = request.length or 0, []
        if size <= MAX_BODY_BYTES:
            if any(name == "expect" for name, _ in request.fields):
                self._send(b"HTTP/1.1 100 Continue\r\n\r\n")
            size = 0
            for piece in reader.body(request, MAX_BODY_BYTES):
                pieces.append(piece)
                if (size := size + len(piece)) > MAX_BODY_BYTES:
                    break
        if size > MAX_BODY_BYTES:
            raise Refusal(Code.TOO_LARGE, f"a body may be at most {MAX_BODY_BYTES:,} bytes long")
        return b"".join(pieces)

    def _serve(self, request: Message, body: bytes) -> bool:
        """Returns whether the connection stays."""
        self._deadline, self.served_at, status = None, (True, time.monotonic()), 200
        try:
            answer = routes.answer(self._radio, request.method, request.target, body)
        except SecmaceError as error:
            status, answer = _problem(routes.as_refusal(error))
        except Exception:
            log.exception("A request to the socket failed")
            status, answer = _problem(
                Refusal(Code.INTERNAL, "it failed; the unit's log has the cause")
            )
        if isinstance(answer.body, bytes):
            body = answer.body * (request.method != "HEAD")
            self._send(_head(status, answer, request.keep_alive) + body)
            return request.keep_alive
        self._send(_head(status, answer, stays=False))
        for piece in answer.body:
            self._send(piece)
            self.served_at = True, time.monotonic()
        return False

    def _give_up(self, refusal: Refusal) -> None:
        status, answer = _problem(refusal)
        assert isinstance(answer.body, bytes)
        self._send(_head(status, answer, stays=False) + answer.body)
        # Or a client that is still sending would lose the answer.
        self._socket.shutdown(socket.SHUT_WR)
        self._deadline = time.monotonic() + PATIENCE
        while self._receive():
            pass

    def _send(self, data: bytes) -> None:
        sent = 0
        with suppress(BlockingIOError):
            sent = self._socket.send(data, socket.MSG_DONTWAIT)
        if sent < len(data):
            with self._within(PATIENCE):
                self._socket.sendall(data[sent:])

    @contextmanager
    def _within(self, seconds: float) -> Iterator[None]:
        """Only when needed: with a timeout, each call on a socket takes two."""
        if seconds <= 0:
            raise TimeoutError
        self._socket.settimeout(seconds)
        try:
            yield
        finally:
            self._socket.settimeout(None)


def _problem(refusal: Refusal) -> tuple[int, routes.Answer]:
    allowed = refusal.extra.pop("allow", None)
    status, body = document(refusal)
    return status, routes.Answer(PROBLEM, body, (("Allow", str(allowed)),) if allowed else ())


def _head(status: int, answer: routes.Answer, stays: bool) -> bytes:
    """No field has a stranger's text."""
    lines = [_LINES[status], f"Content-Type: {answer.media_type}"]
    if isinstance(answer.body, bytes):
        lines.append(f"Content-Length: {len(answer.body)}")
    lines += [f"{name}: {value}" for name, value in answer.fields]
    return "\r\n".join(
        [*lines, f"Connection: {'keep-alive' if stays else 'close'}\r\n\r\n"]
    ).encode()
