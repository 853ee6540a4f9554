"""What one ticket or pseudonym can make an authority do. Nothing is limited by address."""

from collections.abc import Iterator
from contextlib import contextmanager

from authority.admission import token_buckets
from authority.admission.token_buckets import Allowance, Verdict
from authority.node import Host
from vpki.encoding import wire
from vpki.errors import Code, Refusal
from vpki.formats.base import Pseudonym
from vpki.hashes import digest
from vpki.protocol.messages import MisbehaviourReport, SignedRequest
from vpki.protocol.tickets import VerifiedTicket

PER_TICKET = Allowance(burst=100, seconds_each=10)
REPORTS = Allowance(burst=60, seconds_each=10)
STATUS_REQUESTS = Allowance(burst=600, seconds_each=0.1)
# So many keys or tickets in a refused request count as one more request.
_WASTED_PER_REQUEST = 40


def require(verdict: Verdict, what: str) -> None:
    if wait := verdict.retry_after:
        raise Refusal(Code.RATE_LIMITED, f"too many {what}; wait {wait} s", retry_after=wait)


def request_digest(request: SignedRequest) -> bytes:
    """Of the claims and not the signature, which anyone can alter and keep valid."""
    return digest("limited-request", request.KIND, wire.encode(request))[:16]


def admit_ticket(host: Host, ticket: VerifiedTicket, now: int) -> None:
    """Only after its target is opened: that takes `Rnd`, which nobody but its holder has."""
    require(token_buckets.take(_bucket(host, ticket), PER_TICKET, now), "requests with this ticket")


@contextmanager
def charging_for_waste(host: Host, ticket: VerifiedTicket, items: int, now: int) -> Iterator[None]:
    """Around the costly part. A refusal spends no ticket, so it could be had again and again."""
    try:
        yield
    except Refusal as refusal:
        if refusal.code != Code.UNAVAILABLE and items >= _WASTED_PER_REQUEST:
            token_buckets.charge(
                _bucket(host, ticket), PER_TICKET, items // _WASTED_PER_REQUEST, now
            )
        raise


def admit_report(host: Host, report: MisbehaviourReport, reporter: Pseudonym, now: int) -> None:
    name = f"reports:{host.id}:{reporter.ik.hex()}"
    verdict = token_buckets.take(name, REPORTS, now, request_digest(report))
    require(verdict, "reports under this pseudonym")


def admit_status_request(host: Host, caller: Pseudonym, now: int) -> None:
    verdict = token_buckets.take(f"status:{host.id}:{caller.ik.hex()}", STATUS_REQUESTS, now)
    require(verdict, "status requests under this pseudonym")


def _bucket(host: Host, ticket: VerifiedTicket) -> str:
    return f"ticket:{host.id}:{ticket.issuer.id}:{ticket.claims.ik.hex()}"
