"""What one ticket or pseudonym can make an authority do. Nothing is limited by address."""

from collections.abc import Iterator
from contextlib import contextmanager

from authority.admission import token_buckets
from authority.admission.token_buckets import RateLimit, Verdict
from authority.node import LocalAuthority
from vpki.encoding import wire
from vpki.errors import Code, Refusal
from vpki.formats.base import Pseudonym
from vpki.hashes import digest
from vpki.protocol.messages import MisbehaviourReport, SignedRequest
from vpki.protocol.tickets import VerifiedTicket

PER_TICKET = RateLimit(burst=100, seconds_each=10)
REPORTS = RateLimit(burst=60, seconds_each=10)
STATUS_REQUESTS = RateLimit(burst=600, seconds_each=0.1)
# So many keys or tickets in a refused request count as one more request.
_WASTED_PER_REQUEST = 40


def require(verdict: Verdict, what: str) -> None:
    if wait := verdict.retry_after:
        raise Refusal(Code.RATE_LIMITED, f"too many {what}; wait {wait} s", retry_after=wait)


def request_digest(request: SignedRequest) -> bytes:
    """Of the claims and not the signature, which anyone can alter and keep valid."""
    return digest("limited-request", request.KIND, wire.encode(request))[:16]


def admit_ticket(local: LocalAuthority, ticket: VerifiedTicket, now: int) -> None:
    """Only after its target is opened: that takes `Rnd`, which nobody but its holder has."""
    require(
        token_buckets.take(_bucket(local, ticket), PER_TICKET, now), "requests with this ticket"
    )


@contextmanager
def charging_for_waste(
    local: LocalAuthority, ticket: VerifiedTicket, items: int, now: int
) -> Iterator[None]:
    """Around the costly part. A refusal spends no ticket, so it could be had again and again."""
    try:
        yield
    except Refusal as refusal:
        if refusal.code != Code.UNAVAILABLE and items >= _WASTED_PER_REQUEST:
            token_buckets.charge(
                _bucket(local, ticket), PER_TICKET, items // _WASTED_PER_REQUEST, now
            )
        raise


def admit_report(
    local: LocalAuthority, report: MisbehaviourReport, reporter: Pseudonym, now: int
) -> None:
    name = f"reports:{local.id}:{reporter.ik.hex()}"
    verdict = token_buckets.take(name, REPORTS, now, request_digest(report))
    require(verdict, "reports under this pseudonym")


def admit_status_request(local: LocalAuthority, caller: Pseudonym, now: int) -> None:
    verdict = token_buckets.take(f"status:{local.id}:{caller.ik.hex()}", STATUS_REQUESTS, now)
    require(verdict, "status requests under this pseudonym")


def _bucket(local: LocalAuthority, ticket: VerifiedTicket) -> str:
    return f"ticket:{local.id}:{ticket.issuer.id}:{ticket.claims.ik.hex()}"
