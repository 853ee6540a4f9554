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
    body = json.dumps(document).encode()
    head = (
        f"HTTP/1.1 {code.status} {phrase}\r\n"
        "Content-Type: application/problem+json\r\n"
        f"Content-Length: {len(body)}\r\n"
        "Connection: close\r\n\r\n"
    )
    return head.encode() + body
