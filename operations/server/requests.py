"""A request on its way from the client to the application."""

import logging
import re
import sys
from collections.abc import Iterable
from typing import IO
from urllib.parse import unquote_to_bytes
from wsgiref.types import WSGIEnvironment

import httptools

from vpki.errors import Code, Refusal
from vpki.transport.http import Message, NotHttp

MAX_LINE_BYTES = 8190
_HOST = re.compile(r"(?:\[[\w:.%-]+\]|[\w.~%!$&'()*+,;=-]*)(?::[0-9]*)?", re.ASCII)
_SINGLE = frozenset({"HTTP_HOST", "CONTENT_TYPE"})

log = logging.getLogger(__name__)


def environ_of(request: Message) -> WSGIEnvironment:
    """What WSGI says about the head. The connection adds what it knows, and the body."""
    if len(request.method) + len(request.target) + len("  HTTP/1.1") > MAX_LINE_BYTES:
        raise NotHttp(f"its first line is longer than {MAX_LINE_BYTES:,} bytes")
    try:
        url = httptools.parse_url(request.target)
    except httptools.HttpParserError:
        raise NotHttp("its target is not a URL") from None
    environ: WSGIEnvironment = {
        "REQUEST_METHOD": request.method,
        "SCRIPT_NAME": "",
        "PATH_INFO": unquote_to_bytes(url.path or b"/").decode("latin-1"),
        "QUERY_STRING": (url.query or b"").decode("latin-1"),
        "SERVER_PROTOCOL": f"HTTP/{request.version}",
        "wsgi.version": (1, 0),
        "wsgi.errors": sys.stderr,
        "wsgi.multithread": True,
        "wsgi.multiprocess": True,
        "wsgi.run_once": False,
    }
    for name, value in request.fields:
        # `Client_Cert` would pass a proxy that strips `Client-Cert`, and be the same here.
        if "_" in name or name in ("content-length", "transfer-encoding"):
            continue
        key = "CONTENT_TYPE" if name == "content-type" else f"HTTP_{name.upper().replace('-', '_')}"
        if key in environ:
            if key in _SINGLE:
                raise NotHttp(f"it has two {name} headers")
            value = f"{environ[key]},{value}"
        environ[key] = value
    # RFC 9112, section 3.2.
    if "HTTP_HOST" not in environ and request.version != "1.0":
        raise NotHttp("it has no Host header")
    if not _HOST.fullmatch(environ.get("HTTP_HOST", "")):
        raise NotHttp("its Host header is not a host")
    return environ


def check_size(size: int, limit: int) -> None:
    if size > limit:
        raise Refusal(Code.TOO_LARGE, f"the body is larger than the limit of {limit:,} bytes")


def store_body(pieces: Iterable[bytes], body: IO[bytes], limit: int) -> int:
    """Returns its size."""
    size = 0
    for piece in pieces:
        size += len(piece)
        check_size(size, limit)
        try:
            body.write(piece)
            body.flush()
        except OSError as error:
            log.error("Cannot spool a request: %s", error)
            raise Refusal(Code.UNAVAILABLE, "the server has no room for the body") from error
    body.seek(0)
    return size
