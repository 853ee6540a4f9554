"""The puzzle at an authority's endpoint, and the guides. Hashes only: no query and no signature."""

import re
from collections.abc import Callable
from wsgiref.types import WSGIEnvironment

from authority import clock
from authority.admission import puzzle_mode, token_buckets
from authority.admission.puzzle_mode import Post
from authority.admission.token_buckets import RateLimit
from authority.node import counters
from vpki.encoding import wire
from vpki.errors import Code, Refusal
from vpki.limits import MAX_BODY_BYTES
from vpki.problems import PROBLEM, document
from vpki.protocol import puzzle

# A status, a media type and a body.
Reply = tuple[int, str, bytes]

# Other authorities and stock OCSP clients take no tours. Nor does any GET.
_OPEN_PATHS = ("/v1/ra/", "/v1/etsi/", "/v1/ocsp", "/v1/check-in")
_STOP = re.compile(rf"({puzzle.GUIDE_PATH}[0-9]+)/([0-9a-f]{{64}})")
_HEADER = f"HTTP_{puzzle.HEADER.upper().replace('-', '_')}"
_TOUR = "secmace.tour"
_ONCE = RateLimit(burst=1, seconds_each=2 * puzzle.TOUR_LIFETIME)


def screen(authority: str, environ: WSGIEnvironment) -> Reply | None:
    """The answer to a request that need go no further. It never waits, so needs no thread."""
    post, path = puzzle_mode.posts.get(authority), environ["PATH_INFO"]
    if post is None or _TOUR in environ:
        return None
    if path.startswith(puzzle.GUIDE_PATH):
        return _guide(environ, puzzle_mode.OWN_GUIDES, post.puzzle.stamp)
    if not post.asking or environ["REQUEST_METHOD"].upper() != "POST":
        return None
    if path.startswith(_OPEN_PATHS):
        return None
    body, now = _body(environ), clock.now()
    try:
        environ[_TOUR] = post.puzzle.verify(environ.get(_HEADER, ""), path, body, now)
    except Refusal as refusal:
        return _challenge(post, environ, body, refusal.detail, now)
    return None


def admit(authority: str, environ: WSGIEnvironment) -> Reply | None:
    """`screen`, and then use up the request's tour, which may take a round trip to Redis."""
    if reply := screen(authority, environ):
        return reply
    if tour := environ.get(_TOUR):
        post, now = puzzle_mode.posts[authority], clock.now()
        if token_buckets.take(f"tour:{tour}", _ONCE, now).retry_after:
            return _challenge(post, environ, _body(environ), "the tour was already used", now)
        counters.count(post.authority_pk, puzzle_mode.TOURS, now)
    return None


def guide_alone(secret: bytes, url: str, environ: WSGIEnvironment) -> Reply:
    """Every answer of the guide that has a listener of its own at `url`."""
    name = puzzle_mode.guide_at(url)
    paths = (name.removeprefix(url),)
    return _guide(environ, paths, lambda _, previous: puzzle.stamp(secret, name, previous))


def _guide(
    environ: WSGIEnvironment, paths: tuple[str, ...], stamp: Callable[[str, str], str]
) -> Reply:
    stop = _STOP.fullmatch(environ["PATH_INFO"])
    if stop is None or stop[1] not in paths:
        return _refuse(Refusal(Code.NOT_FOUND, f"a guide is at {paths[0]}/<64 hex digits>"))
    if environ["REQUEST_METHOD"] != "GET":
        return _refuse(Refusal(Code.METHOD_NOT_ALLOWED, "a guide takes only GET"))
    return 200, "application/json", wire.encode(puzzle.Stamp(stamp(stop[1], stop[2])))


def _challenge(post: Post, environ: WSGIEnvironment, body: bytes, detail: str, now: int) -> Reply:
    counters.count(post.authority_pk, f"refused:{Code.PUZZLE_REQUIRED}", now)
    challenge = post.puzzle.challenge(environ["PATH_INFO"], body, now)
    return _refuse(Refusal(Code.PUZZLE_REQUIRED, detail, puzzle=challenge))


def _refuse(refusal: Refusal) -> Reply:
    status, body = document(refusal)
    return status, PROBLEM, body


def _body(environ: WSGIEnvironment) -> bytes:
    """The server has already received all of it."""
    stream = environ["wsgi.input"]
    body: bytes = stream.read(MAX_BODY_BYTES + 1)
    stream.seek(0)
    return body
