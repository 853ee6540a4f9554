"""Answers as the bytes of HTTP: the application's, and those that the server gives itself."""

import time
from collections.abc import Callable, Iterable
from email.utils import formatdate
from functools import lru_cache
from http import HTTPStatus
from typing import Any
from wsgiref.types import WSGIApplication, WSGIEnvironment

from vpki.errors import Code, Refusal
from vpki.problems import PROBLEM, document
from vpki.transport.http import Message, write_head

Fields = list[tuple[str, str]]


class Answer:
    """The application's answer to `request`. `last` says whether the connection must then close."""

    def __init__(
        self, request: Message, send: Callable[[bytes], None], *, last: bool, last_if_refused: bool
    ) -> None:
        self.last, self._last_if_refused = last or not request.keep_alive, last_if_refused
        self._request, self._send = request, send
        self._unsent_head = b""
        self._has_body = self._chunked = False

    def produce(self, application: WSGIApplication, environ: WSGIEnvironment) -> None:
        pieces = application(environ, self._start)
        try:
            for piece in pieces:
                self._write(piece)
            self._send_with_head(b"0\r\n\r\n" if self._chunked else b"")
        finally:
            if hasattr(pieces, "close"):
                pieces.close()

    def _start(self, status: str, fields: Fields, error: Any = None, /) -> Callable[[bytes], None]:
        if error:
            raise error[1]
        self.last = self.last or (self._last_if_refused and status[:3] != "200")
        self._has_body = self._request.method != "HEAD" and status[:3] not in ("204", "304")
        if self._has_body and all(name.lower() != "content-length" for name, _ in fields):
            self._chunked = self._request.version == "1.1"
            self.last = self.last or not self._chunked
        framing = [("Transfer-Encoding", "chunked")] if self._chunked else []
        self._unsent_head = _head(status, [*fields, *framing], self.last)
        return self._write

    def _write(self, piece: bytes) -> None:
        if piece and self._has_body:
            self._send_with_head(b"%x\r\n%b\r\n" % (len(piece), piece) if self._chunked else piece)

    def _send_with_head(self, data: bytes) -> None:
        data, self._unsent_head = self._unsent_head + data, b""
        if data:
            self._send(data)


def problem(code: Code, detail: str) -> bytes:
    """RFC 9457, for a request that the application never sees or fails on. It closes."""
    status, body = document(Refusal(code, detail))
    return whole_answer(status, PROBLEM, body)


def whole_answer(
    status: int, media_type: str, body: bytes, *, head_only: bool = False, last: bool = True
) -> bytes:
    fields = {"Content-Type": media_type, "Content-Length": str(len(body))}
    if status == HTTPStatus.SERVICE_UNAVAILABLE:
        fields["Retry-After"] = "1"
    line = f"{status} {HTTPStatus(status).phrase}"
    head = _head(line, [*fields.items(), ("Cache-Control", "no-store")], last)
    return head if head_only else head + body


def _head(status: str, fields: Iterable[tuple[str, str]], last: bool) -> bytes:
    own = ("Date", _date(int(time.time()))), ("Connection", "close" if last else "keep-alive")
    return write_head(f"HTTP/1.1 {status}", [*own, *fields])


@lru_cache(maxsize=1)
def _date(second: int) -> str:
    return formatdate(second, usegmt=True)
