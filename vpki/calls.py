"""Calling an authority: problem documents become typed errors, and answers become messages."""

from collections.abc import Mapping
from typing import Any, TypeVar

from vpki import wire
from vpki.directory import Envelope
from vpki.errors import BadAnswer, Refusal, Unreachable
from vpki.listing import Listing, check_url
from vpki.transport import ClientIdentity, Response, Transport

T = TypeVar("T")

_STANDARD_MEMBERS = frozenset({"type", "title", "status", "detail", "code"})


def call(
    transport: Transport,
    authority: Listing,
    path: str,
    now: int,
    *,
    body: bytes | None = None,
    headers: Mapping[str, str] | None = None,
    identity: ClientIdentity | None = None,
    limit: int = 8 * 1024 * 1024,
) -> Response:
    """GET, or POST if there is a body, to a server that proves to be `authority`."""
    response = transport.request(
        "GET" if body is None else "POST",
        authority.url + path,
        issuers=authority.tls_issuers(now),
        body=body or b"",
        headers=headers,
        identity=identity,
        limit=limit,
    )
    return _successful(response, authority.name)


def post(
    transport: Transport,
    authority: Listing,
    path: str,
    message: object,
    answer: type[T],
    now: int,
    *,
    identity: ClientIdentity | None = None,
) -> T:
    body, headers = wire.encode(message), {"Content-Type": "application/json"}
    response = call(transport, authority, path, now, body=body, headers=headers, identity=identity)
    try:
        return wire.decode(response.body, answer, f"the answer of {authority.name}")
    except Refusal as refusal:
        raise BadAnswer(refusal.detail) from refusal


def fetch_directory(transport: Transport, url: str) -> bytes:
    """Unverified, and from a server that is not yet known: `read_directory` judges it."""
    address = f"{check_url(url.strip().removesuffix('/v1/directory'))}/v1/directory"
    response = transport.request("GET", address, issuers=None, limit=Envelope.LIMIT)
    return _successful(response, url).body


def _successful(response: Response, name: str) -> Response:
    if response.status in (200, 304):
        return response
    try:
        problem = wire.decode(response.body, dict[str, Any], "the problem")
    except Refusal:
        problem = {}
    # The text is a stranger's, and goes to terminals and logs.
    text = str(problem.get("detail", f"HTTP status {response.status}"))[:500]
    detail = "".join(c if c.isprintable() else " " for c in text)
    if response.status >= 500:
        raise Unreachable(f"{name} cannot answer now: {detail}")
    if not isinstance(problem.get("code"), str):
        raise BadAnswer(f"{name} answered with {detail}")
    refusal = Refusal(problem["code"], f"{name} refused: {detail}")
    refusal.extra = {key: value for key, value in problem.items() if key not in _STANDARD_MEMBERS}
    raise refusal
