"""What a port answers while the database or a key is out of reach. Nothing here waits."""

import re
from wsgiref.types import WSGIEnvironment

from authority import clock
from authority.admission import puzzle_screening
from authority.api.endpoints import JSON
from authority.api.health import Health
from authority.node import last_node
from authority.revocation import saved_crls
from operations.server import housekeeping
from operations.server.listeners import Reply
from vpki import ocsp
from vpki.encoding import wire
from vpki.errors import Code, Refusal
from vpki.formats.registry import FORMATS
from vpki.problems import PROBLEM, document

# Served from the database alone, so a token that hangs must not use up their threads.
KEYLESS_PATHS = ("/v1/crl", "/v1/root-crl")

_CRL = re.compile(r"/v1/crl(?:/(?P<key>[0-9a-f]{32}))?(?P<delta>/delta)?")
_READS = ("GET", "HEAD")
_ALIVE = 200, JSON, wire.encode(Health("ok"))


def liveness(environ: WSGIEnvironment) -> Reply | None:
    asked = environ["PATH_INFO"] == "/v1/health/live" and environ["REQUEST_METHOD"] in _READS
    return _ALIVE if asked else None


def screen(authority: str, environ: WSGIEnvironment) -> Reply | None:
    """For an authority's own port."""
    reply = liveness(environ) or puzzle_screening.screen(authority, environ)
    return reply or screen_hopeless(authority, environ)


def screen_hopeless(authority: str, environ: WSGIEnvironment) -> Reply | None:
    """A request that could only hang would also leave a process hanging in the database."""
    hang = housekeeping.database_hang()
    if hang is None:
        return None
    writes = environ["REQUEST_METHOD"] not in _READS and not _is_ocsp(environ)
    return fallback(authority, environ, hang.cause) if writes or hang.reads_too else None


def fallback(
    authority: str, environ: WSGIEnvironment, cause: str = "the server did not finish in time"
) -> Reply:
    if reply := status_answer(authority, environ):
        return reply
    status, body = document(Refusal(Code.UNAVAILABLE, f"{cause}; try again", retry_after=1))
    return status, PROBLEM, body


def status_answer(authority: str, environ: WSGIEnvironment) -> Reply | None:
    """In place of 503: the last CRL, or OCSP's own way to say so."""
    if _is_ocsp(environ):
        return 200, "application/ocsp-response", ocsp.TRY_LATER
    asked, node = _CRL.fullmatch(environ["PATH_INFO"]), last_node()
    if not (asked and node and environ["REQUEST_METHOD"] in _READS):
        return None
    # Whether a caller's pseudonym is revoked, only the database knows.
    for local in node.authorities():
        if local.name == authority and not local.record.status_needs_pseudonym:
            crl = saved_crls.read(local, asked["key"], clock.now(), delta=bool(asked["delta"]))
            if crl:
                return 200, FORMATS[local.entry.claims.profile.format].crl_media_type, crl
    return None


def _is_ocsp(environ: WSGIEnvironment) -> bool:
    return f"{environ['PATH_INFO']}/".startswith("/v1/ocsp/")
