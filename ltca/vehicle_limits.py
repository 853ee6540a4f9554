"""What one vehicle may ask of its LTCA. Call these only once its signature or token is good."""

from functools import lru_cache

from django.conf import settings

from authority.admission import token_buckets
from authority.admission.rate_limits import request_digest, require
from authority.admission.token_buckets import RateLimit
from authority.node import LocalAuthority
from vehicles.flags import raise_flag
from vehicles.models import Vehicle
from vpki.hashes import digest, new_rnd
from vpki.policy import Policy
from vpki.protocol.messages import RenewalRequest, TicketBatch, TicketRequest

ENROLMENTS = RateLimit(burst=100, seconds_each=10)
RENEWALS = RateLimit(burst=60, seconds_each=600)
# What a vehicle gets away with before it is flagged.
EXCESSES = RateLimit(burst=100, seconds_each=60)
OVERLAPS = RateLimit(burst=20, seconds_each=3600)


def admit(
    local: LocalAuthority, vehicle: Vehicle, request: TicketRequest | RenewalRequest, now: int
) -> None:
    if isinstance(request, RenewalRequest):
        kind, limit = "renewals", RENEWALS
    else:
        kind, limit = "tickets", ticket_limit(local)
    _admit(local, vehicle, kind, limit, request_digest(request), now)


def admit_batch(local: LocalAuthority, vehicle: Vehicle, batch: TicketBatch, now: int) -> None:
    """Each of its requests counts, whatever becomes of it. Only the vehicle can send it again."""
    limit = ticket_limit(local)
    _admit(local, vehicle, "tickets", limit, new_rnd()[:16], now)
    token_buckets.charge(f"tickets:{local.id}:{vehicle.pk}", limit, len(batch.requests) - 1, now)


def admit_station(
    local: LocalAuthority, vehicle: Vehicle, kind: str, request: bytes, now: int
) -> None:
    """`request` is the same for all its copies, however they were encrypted or signed."""
    limit = {"enrolments": ENROLMENTS, "renewals": RENEWALS}.get(kind) or slot_limit(local)
    _admit(local, vehicle, kind, limit, digest("station-request", request)[:16], now)


def _admit(
    local: LocalAuthority, vehicle: Vehicle, kind: str, limit: RateLimit, asked: bytes, now: int
) -> None:
    verdict = token_buckets.take(f"{kind}:{local.id}:{vehicle.pk}", limit, now, asked)
    if verdict.retry_after and not verdict.is_copy:
        _strike(local, vehicle, "excesses", EXCESSES, asked, "keeps exceeding its rate limit", now)
    require(verdict, f"requests for {kind} from this vehicle")


def admit_enrolment(local: LocalAuthority, vehicle_pk: int, now: int) -> None:
    """A used token still gets its answer again, so it could be sent for ever."""
    verdict = token_buckets.take(f"enrolments:{local.id}:{vehicle_pk}", ENROLMENTS, now)
    require(verdict, "requests to enrol this vehicle")


def note_overlap(local: LocalAuthority, vehicle: Vehicle, request: TicketRequest, now: int) -> None:
    # Without the nonce: asking again for what was refused is a retry, and not a new attempt.
    asked = digest("overlap", request.target, request.start, request.end)[:16]
    _strike(
        local, vehicle, "overlaps", OVERLAPS, asked, "keeps asking for overlapping tickets", now
    )


def ticket_limit(local: LocalAuthority) -> RateLimit:
    return _ticket_limit(local, settings.SECMACE_RATE_BURST, settings.SECMACE_RATE_LIMIT)


def slot_limit(local: LocalAuthority) -> RateLimit:
    """An ETSI station takes a ticket for each pseudonym."""
    limits = settings.SECMACE_RATE_BURST, settings.SECMACE_RATE_LIMIT
    return _ticket_limit(local, *limits, by_slot=True)


@lru_cache(maxsize=64)
def _ticket_limit(
    local: LocalAuthority, spare: int, per_minute: int, by_slot: bool = False
) -> RateLimit:
    """Enough to stock up as far ahead as any policy allows, even if every answer is lost once."""
    policies = [scheduled.policy for scheduled in local.entry.claims.policies]
    lengths = [p.pseudonym_lifetime if by_slot else _shortest_ticket(p) for p in policies]
    stock = max(p.max_advance // length + 2 for p, length in zip(policies, lengths, strict=True))
    return RateLimit(2 * stock + spare, min(60 / per_minute, min(lengths) / 2))


def _shortest_ticket(policy: Policy) -> int:
    if policy.kind != "P1":
        return policy.refill_interval
    return policy.lifetime_bounds[0] if policy.lifetime_bounds else policy.pseudonym_lifetime


def _strike(
    local: LocalAuthority,
    vehicle: Vehicle,
    kind: str,
    allowed: RateLimit,
    asked: bytes,
    reason: str,
    now: int,
) -> None:
    if vehicle.flagged_at is not None:
        return
    name = f"{kind}:{local.id}:{vehicle.pk}"
    verdict = token_buckets.take(name, allowed, now, asked)
    if verdict.retry_after and not verdict.is_copy:
        raise_flag(local, vehicle.pk, reason, now)
        token_buckets.refill(name)  # or its next slip would undo an operator's clearing of the flag
