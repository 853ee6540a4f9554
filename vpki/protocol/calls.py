"""Calling an authority: problem documents become typed errors, and answers become messages."""

from collections.abc import Mapping
from typing import TypeVar

from vpki.directory import Envelope
from vpki.directory.entries import VerifiedEntry, check_url
from vpki.encoding import wire
from vpki.errors import BadAnswer, Code, Refusal, Unreachable
from vpki.problems import read_problem
from vpki.protocol import puzzle
from vpki.transport import ClientIdentity, Response, Transport, sharing_connections

T = TypeVar("T")

_MOST_TOURS = 2  # a second, in case the first took too long


def call(
    transport: Transport,
    authority: VerifiedEntry,
    path: str,
    now: int,
    *,
    body: bytes | None = None,
    headers: Mapping[str, str] | None = None,
    identity: ClientIdentity | None = None,
    limit: int = 8 * 1024 * 1024,
) -> Response:
    """GET, or POST if there is a body, to a server that proves to be `authority`.

    If it sets a puzzle, this takes the tour and sends the same request again.
    """

    def send(solution: Mapping[str, str]) -> Response:
        response = transport.request(
            "GET" if body is None else "POST",
            authority.url + path,
            issuers=authority.tls_issuers(now),
            body=body or b"",
            headers={**(headers or {}), **solution},
            identity=identity,
            limit=limit,
        )
        return _successful(response, authority.name)

    try:
        return send({})
    except Refusal as first:
        refusal = first
    for _ in range(_MOST_TOURS):
        if refusal.code != Code.PUZZLE_REQUIRED:
            break
        try:
            with sharing_connections():
                return send({puzzle.HEADER: solve(transport, authority, refusal, now, identity)})
        except Refusal as later:
            refusal = later
    if refusal.code == Code.PUZZLE_REQUIRED:
        raise Unreachable(f"{authority.name} accepted none of {_MOST_TOURS} tours of its puzzle")
    raise refusal


def solve(
    transport: Transport,
    authority: VerifiedEntry,
    refusal: Refusal,
    now: int,
    identity: ClientIdentity | None = None,
) -> str:
    """Take the tour that a `puzzle-required` refusal sets.

    `identity` is shown to `authority` alone, so that the request can follow on that connection.
    """

    def visit(guide: str, previous: str) -> str:
        own = guide.startswith("/")
        response = transport.request(
            "GET",
            f"{authority.url if own else ''}{guide}/{previous}",
            # A false guide can only spoil the tour, which the authority checks.
            issuers=authority.tls_issuers(now) if own else None,
            identity=identity if own else None,
            limit=4096,
        )
        body = _successful(response, f"a guide of {authority.name}").body
        return wire.decode(body, puzzle.Stamp, "a guide's answer").hash

    try:
        challenge = wire.encode(refusal.extra.get("puzzle"))
        return puzzle.take_tour(wire.decode(challenge, puzzle.Challenge, "the puzzle"), visit)
    except (Refusal, BadAnswer) as error:
        # Not a refusal: the request itself was never judged, and may succeed later.
        raise Unreachable(f"the puzzle of {authority.name} cannot be solved: {error}") from error


def post(
    transport: Transport,
    authority: VerifiedEntry,
    path: str,
    message: object,
    answer: type[T],
    now: int,
    *,
    identity: ClientIdentity | None = None,
    headers: Mapping[str, str] | None = None,
) -> T:
    body, headers = wire.encode(message), {"Content-Type": "application/json", **(headers or {})}
    response = call(transport, authority, path, now, body=body, headers=headers, identity=identity)
    try:
        return wire.decode(response.body, answer, f"the answer of {authority.name}")
    except Refusal as refusal:
        raise BadAnswer(refusal.detail) from refusal


def post_unverified(
    transport: Transport, authority: VerifiedEntry, path: str, message: object, limit: int
) -> bytes:
    """For what is signed both ways, and must work while a wrong clock makes TLS's checks fail."""
    response = transport.request(
        "POST",
        authority.url + path,
        issuers=None,
        body=wire.encode(message),
        headers={"Content-Type": "application/json"},
        limit=limit,
    )
    return _successful(response, authority.name).body


def fetch_directory(transport: Transport, url: str) -> bytes:
    """Unverified, and from a server that is not yet known: `read_directory` judges it."""
    address = f"{check_url(url.strip().removesuffix('/v1/directory'))}/v1/directory"
    response = transport.request("GET", address, issuers=None, limit=Envelope.LIMIT)
    return _successful(response, url).body


def _successful(response: Response, name: str) -> Response:
    if response.status in (200, 304):
        return response
    raise read_problem(response.status, response.body, name)
