"""What one vehicle may ask of its LTCA. Call these only once its signature or token is good."""

from functools import lru_cache

from django.conf import settings

from authority.admission import token_buckets
from authority.admission.rate_limits import request_digest, require
from authority.admission.token_buckets import Allowance
from authority.node import Host
from vehicles.flags import raise_flag
from vehicles.models import Vehicle
from vpki.hashes import digest
from vpki.policy import Policy
from vpki.protocol.messages import RenewalRequest, TicketRequest

ENROLMENTS = Allowance(burst=100, seconds_each=10)
RENEWALS = Allowance(burst=60, seconds_each=600)
# What a vehicle gets away with before it is flagged.
EXCESSES = Allowance(burst=100, seconds_each=60)
OVERLAPS = Allowance(burst=20, seconds_each=3600)


def admit(host: Host, vehicle: Vehicle, request: TicketRequest | RenewalRequest, now: int) -> None:
    if isinstance(request, RenewalRequest):
        kind, allowance = "renewals", RENEWALS
    else:
        kind, allowance = "tickets", ticket_allowance(host)
    _admit(host, vehicle, kind, allowance, request_digest(request), now)


def admit_station(host: Host, vehicle: Vehicle, kind: str, request: bytes, now: int) -> None:
    """`request` is the same for all its copies, however they were encrypted or signed."""
    allowance = {"enrolments": ENROLMENTS, "renewals": RENEWALS}.get(kind) or slot_allowance(host)
    _admit(host, vehicle, kind, allowance, digest("station-request", request)[:16], now)


def _admit(
    host: Host, vehicle: Vehicle, kind: str, allowance: Allowance, asked: bytes, now: int
) -> None:
    verdict = token_buckets.take(f"{kind}:{host.id}:{vehicle.pk}", allowance, now, asked)
    if verdict.retry_after and not verdict.is_copy:
        _strike(host, vehicle, "excesses", EXCESSES, asked, "keeps exceeding its rate limit", now)
    require(verdict, f"requests for {kind} from this vehicle")


def admit_enrolment(host: Host, vehicle_pk: int, now: int) -> None:
    """A used token still gets its answer again, so it could be sent for ever."""
    verdict = token_buckets.take(f"enrolments:{host.id}:{vehicle_pk}", ENROLMENTS, now)
    require(verdict, "requests to enrol this vehicle")


def note_overlap(host: Host, vehicle: Vehicle, request: TicketRequest, now: int) -> None:
    # Without the nonce: asking again for what was refused is a retry, and not a new attempt.
    asked = digest("overlap", request.target, request.start, request.end)[:16]
    _strike(host, vehicle, "overlaps", OVERLAPS, asked, "keeps asking for overlapping tickets", now)


def ticket_allowance(host: Host) -> Allowance:
    return _ticket_allowance(host, settings.SECMACE_RATE_BURST, settings.SECMACE_RATE_LIMIT)


def slot_allowance(host: Host) -> Allowance:
    """An ETSI station takes a ticket for each pseudonym."""
    limits = settings.SECMACE_RATE_BURST, settings.SECMACE_RATE_LIMIT
    return _ticket_allowance(host, *limits, by_slot=True)


@lru_cache(maxsize=64)
def _ticket_allowance(host: Host, spare: int, per_minute: int, by_slot: bool = False) -> Allowance:
    """Enough to stock up as far ahead as any policy allows, even if every answer is lost once."""
    policies = [scheduled.policy for scheduled in host.listing.entry.policies]
    lengths = [p.pseudonym_lifetime if by_slot else _shortest_ticket(p) for p in policies]
    stock = max(p.max_advance // length + 2 for p, length in zip(policies, lengths, strict=True))
    return Allowance(2 * stock + spare, min(60 / per_minute, min(lengths) / 2))


def _shortest_ticket(policy: Policy) -> int:
    if policy.kind != "P1":
        return policy.refill_interval
    return policy.lifetime_bounds[0] if policy.lifetime_bounds else policy.pseudonym_lifetime


def _strike(
    host: Host, vehicle: Vehicle, kind: str, allowed: Allowance, asked: bytes, reason: str, now: int
) -> None:
    if vehicle.flagged_at is not None:
        return
    name = f"{kind}:{host.id}:{vehicle.pk}"
    verdict = token_buckets.take(name, allowed, now, asked)
    if verdict.retry_after and not verdict.is_copy:
        raise_flag(host, vehicle.pk, reason, now)
        token_buckets.refill(name)  # or its next slip would undo an operator's clearing of the flag
