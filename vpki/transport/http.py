"""HTTP/1.1 messages as both sides read and write them. llhttp does the parsing."""

import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

import httptools

MAX_HEAD_BYTES = 64 * 1024  # also for trailers, and for what stands between two chunks
MAX_FIELDS = 100
_MOST_INTERIM = 10

_FIELD = r"[-!#$%&'*+.^_`|~0-9A-Za-z]+: [\t\x20-\x7e\x80-\xff]*\r\n"
_HEAD = re.compile(rf"[\x20-\x7e]+\r\n(?:{_FIELD})*+\r\n")


class NotHttp(Exception):
    """What came is not valid HTTP, or was cut short."""


class TooLong(NotHttp):
    """The head, or the framing of the body, is past its limit."""


def write_head(first_line: str, fields: Iterable[tuple[str, str]]) -> bytes:
    """Raises `ValueError` for text that would change the meaning of the message."""
    lines = [first_line, *(f"{name}: {value}" for name, value in fields), "\r\n"]
    head = "\r\n".join(lines)
    if head.count("\n") != len(lines) or not _HEAD.fullmatch(head):
        raise ValueError("its head has a character that HTTP does not allow")
    return head.encode("latin-1")


@dataclass(slots=True)
class Message:
    method: str = ""  # of a request
    target: bytes = b""
    status: int = 0  # of an answer
    version: str = ""  # empty until the head is whole
    fields: list[tuple[str, str]] = field(default_factory=list)  # names in lower case
    length: int | None = None
    coding: str = ""  # Transfer-Encoding
    keep_alive: bool = False
    pieces: list[bytes] = field(default_factory=list)  # of the body, and not yet taken
    whole: bool = False


class _Collector:
    """What the parser calls. One read may hold the end of a message and the start of others."""

    def __init__(self) -> None:
        self.messages: deque[Message] = deque()
        self.parser: httptools.HttpRequestParser | httptools.HttpResponseParser | None = None
        self._resuming = False

    def resume(self) -> None:
        """Go on in HTTP/1.1 after a wish to change protocols, which a server may ignore.

        The parser has stopped before the body. A new one is told only how that is framed.
        """
        message = self._last
        if message.method in ("", "CONNECT"):
            raise NotHttp("it asks for an upgrade to another protocol")
        framing = ("Content-Length", str(message.length or 0))
        fields = [("Transfer-Encoding", "chunked") if message.coding else framing]
        self.parser, self._resuming = httptools.HttpRequestParser(self), True
        self.parser.feed_data(write_head("POST / HTTP/1.1", fields))
        self._resuming = False

    def on_message_begin(self) -> None:
        if not self._resuming:
            self._last = Message()
            self.messages.append(self._last)

    def on_url(self, piece: bytes) -> None:
        if not self._resuming:
            self._last.target += piece

    def on_header(self, name: bytes, value: bytes) -> None:
        message = self._last
        if message.version:  # a trailer, which must not pass for a header
            return
        key, text = name.decode("latin-1").lower(), value.decode("latin-1").strip(" \t")
        if len(message.fields) == MAX_FIELDS:
            raise TooLong(f"it has more than {MAX_FIELDS} headers")
        message.fields.append((key, text))
        if key == "content-length":  # the parser allows one, of digits only
            message.length = int(text)
        elif key == "transfer-encoding":
            message.coding += text.lower()

    def on_headers_complete(self) -> None:
        message, parser = self._last, self.parser
        assert parser
        if self._resuming:
            return
        message.version = parser.get_http_version()
        message.keep_alive = parser.should_keep_alive()
        if isinstance(parser, httptools.HttpRequestParser):
            message.method = parser.get_method().decode()
        else:
            message.status = parser.get_status_code()

    def on_body(self, piece: bytes) -> None:
        self._last.pieces.append(piece)

    def on_message_complete(self) -> None:
        assert self.parser
        self._last.whole = not self.parser.should_upgrade()  # or `resume` reads its body


class Reader:
    """The messages of one connection, in order. `receive` gives nothing once the peer is done."""

    def __init__(self, receive: Callable[[], bytes], *, requests: bool) -> None:
        self._receive = receive
        self._collector = _Collector()
        kind = httptools.HttpRequestParser if requests else httptools.HttpResponseParser
        self._collector.parser = kind(self._collector)
        self._fault: NotHttp | None = None

    def __enter__(self) -> "Reader":
        return self

    def __exit__(self, *_: object) -> None:
        self._collector.parser = None  # they refer to each other

    def head(self) -> Message | None:
        """The next message, or None if the peer has closed instead. Read its `body` next."""
        messages, allowance = self._collector.messages, MAX_HEAD_BYTES
        while not (messages and messages[0].version):
            if allowance <= 0:
                raise TooLong(f"its head is longer than {MAX_HEAD_BYTES:,} bytes")
            if not (size := self._feed()):
                if messages:
                    raise NotHttp("it ends within its head")
                return None
            allowance -= size
        message = messages.popleft()
        if not message.version.startswith("1."):
            raise NotHttp(f"it is in version {message.version}")
        if message.coding not in ("", "chunked"):
            raise NotHttp("the only transfer coding is chunked")
        if message.coding and message.version == "1.0":
            raise NotHttp("HTTP/1.0 has no chunks")
        return message

    def answer(self) -> Message:
        """The head of the next answer that is not an interim one."""
        for _ in range(_MOST_INTERIM + 1):
            if (answer := self.head()) is None:
                raise ConnectionError("it closed the connection without an answer")
            if answer.status >= 200:
                return answer
        raise TooLong(f"more than {_MOST_INTERIM} interim answers came before it")

    def body(self, message: Message, limit: int) -> Iterator[bytes]:
        """Its pieces as they come. `limit` bounds their framing; the caller counts their bytes."""
        allowance, idle = 2 * limit + MAX_HEAD_BYTES, 0
        while True:
            if message.pieces:
                piece, message.pieces = b"".join(message.pieces), []
                idle = 0
                yield piece
            if message.whole:
                return
            if allowance <= 0 or idle >= MAX_HEAD_BYTES:
                raise TooLong("the framing of its body is too long")
            if not (size := self._feed()):
                if message.length is None and not message.coding:  # an answer that ends so
                    return
                raise NotHttp("its body is shorter than it says")
            allowance, idle = allowance - size, idle + size

    def _feed(self) -> int:
        # A fault waits until the messages before it have been read.
        if self._fault:
            raise self._fault
        data = self._receive()
        try:
            self._parse(data)
        except NotHttp as fault:
            self._fault = fault
        except httptools.HttpParserError as error:
            own = error.__context__  # what the collector raised
            self._fault = own if isinstance(own, NotHttp) else NotHttp(str(error))
        return len(data)

    def _parse(self, data: bytes) -> None:
        while data:
            assert self._collector.parser
            try:
                return self._collector.parser.feed_data(data)
            except httptools.HttpParserUpgrade as stop:
                data = data[stop.args[0] :]
            self._collector.resume()
        return None
