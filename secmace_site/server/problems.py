"""RFC 9457 answers for requests that the application never sees, or fails on."""

import json
from http import HTTPStatus

from vpki.errors import Code


def problem(code: Code, detail: str) -> bytes:
    """A whole HTTP response, after which the connection closes."""
    phrase = HTTPStatus(code.status).phrase
    document = {
        "type": f"urn:secmace:problem:{code}",
        "title": phrase,
        "status": code.status,
        "detail": detail,
        "code": code,
    }
    return whole_response(code.status, "application/problem+json", json.dumps(document).encode())


def whole_response(
    status: int, media_type: str, body: bytes, *, head_only: bool = False, last: bool = True
) -> bytes:
    head = (
        f"HTTP/1.1 {status} {HTTPStatus(status).phrase}\r\n"
        f"Content-Type: {media_type}\r\n"
        f"Content-Length: {len(body)}\r\n"
        "Cache-Control: no-store\r\n"
        f"Connection: {'close' if last else 'keep-alive'}\r\n\r\n"
    )
    return head.encode() + (b"" if head_only else body)
