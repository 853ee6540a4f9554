"""HTTP/1.1 messages as both sides read and write them. llhttp does the parsing."""

import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

import httptools

MAX_HEAD_BYTES = 64 * 1024  # also for trailers, and for what stands between two chunks
MAX_FIELDS = 100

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

    def on_message_begin(self) -> None:
        self._last = Message()
        self.messages.append(self._last)

    def on_url(self, piece: bytes) -> None:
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
        message.version = parser.get_http_version()
        message.keep_alive = parser.should_keep_alive() and not parser.should_upgrade()
        if isinstance(parser, httptools.HttpRequestParser):
            message.method = parser.get_method().decode()
        else:
            message.status = parser.get_status_code()

    def on_body(self, piece: bytes) -> None:
        self._last.pieces.append(piece)

    def on_message_complete(self) -> None:
        assert self.parser
        # At a wish to change protocols the parser stops, and would pass over a body.
        skipped = self.parser.should_upgrade() and (self._last.length or self._last.coding)
        self._last.whole = not skipped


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
        assert self._collector.parser
        try:
            self._collector.parser.feed_data(data)
        except httptools.HttpParserUpgrade:
            self._fault = NotHttp("it asks for an upgrade to another protocol")
        except httptools.HttpParserError as error:
            own = error.__context__  # what the collector raised
            self._fault = own if isinstance(own, NotHttp) else NotHttp(str(error))
        return len(data)
