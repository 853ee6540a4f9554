"""Giving a vehicle of this domain tickets for time that it does not have yet (rule 1)."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

from django.db import IntegrityError
from msgspec import UNSET

from authority.issuance.domains import lock_policy
from authority.issuance.spending import require_remembered
from authority.node import LocalAuthority, counters
from authority.storage import compiled_sql
from authority.storage.transactions import atomic
from ltca import archive
from ltca.kinds import Assignment
from ltca.ltcs.issuing import require_usable
from ltca.models import Ticket
from vehicles.models import Ltc
from vehicles.registry import lock_vehicle, require_active
from vpki.errors import Code, Refusal
from vpki.hashes import hide_hops, hops_salt, new_rnd, ticket_ik
from vpki.period import Period
from vpki.profile import ORDINARY
from vpki.protocol import tickets

T = TypeVar("T")

_AFTER_WRITING = (
    "SELECT revoked_at, archived_before FROM vehicles_ltc ltc, authority_authority authority "
    "WHERE ltc.id = %s AND authority.id = %s"
)


class Free(NamedTuple):
    """A ticket to issue, for a period that looks free."""

    target: bytes
    period: Period
    station: Assignment
    request: str  # what the vehicle signed


# For one request: the ticket that it got before, a new one, or why it gets none.
Choice = Ticket | Free | Refusal


def allocate(
    local: LocalAuthority, ltc: Ltc, choose: Callable[[], Sequence[Choice]], now: int
) -> list[Ticket | Refusal]:
    """One outcome for each choice. The new tickets are stored in one commit."""
    tried = None
    # More than once only if another request of the vehicle takes one of the periods first.
    while True:
        choices = choose()
        if (free := [each for each in choices if isinstance(each, Free)]) == tried:
            raise IntegrityError(f"{free[0].period} cannot be stored, although nothing overlaps it")
        # Before the transaction, so that a slow HSM holds no lock.
        outcomes = [_prepare(local, ltc, choice, now) for choice in choices]
        new = [each for each in outcomes if isinstance(each, Ticket) and each._state.adding]
        if not new:
            return outcomes
        if _store(local, new, ltc, now):
            counters.count(local.pk, "tickets", now, len(new))
            return outcomes
        tried = free


def only(outcomes: Sequence[T | Refusal]) -> T:
    (outcome,) = outcomes
    if isinstance(outcome, Refusal):
        raise outcome
    return outcome


def _prepare(local: LocalAuthority, ltc: Ltc, choice: Choice, now: int) -> Ticket | Refusal:
    if isinstance(choice, Ticket) and choice.revoked_at is not None:
        return Refusal(Code.REVOKED, "the ticket is revoked", start=choice.start, end=choice.end)
    if not isinstance(choice, Free):
        return choice  # whatever the policy or the kind has become since (rule 3)
    period, rnd = choice.period, new_rnd()
    try:
        require_recorded(local, period, now)
        if period.end > ltc.end:
            name = "enrolment credential" if ltc.is_enrolment_credential else "LTC; renew it first"
            raise Refusal(Code.OUTLIVES_ISSUER, f"{period} would outlive the {name}")
        ik = ticket_ik(ltc.certificate, period, rnd)
        ticket = sign_ticket(local, choice.target, period, ik, rnd, 0, choice.station)
    except Refusal as refusal:
        return refusal
    ticket.vehicle_id, ticket.ltc_id, ticket.request = ltc.vehicle_id, ltc.pk, choice.request
    ticket.shard = ticket.shard_key()
    return ticket


def _store(local: LocalAuthority, new: list[Ticket], ltc: Ltc, now: int) -> bool:
    """False if the vehicle has got some of that time since it was chosen."""
    assigned = ltc.vehicle.kind, ltc.vehicle.region
    try:
        with atomic():
            lock_policy(local, [ticket.start for ticket in new], now)
            ltc.vehicle = lock_vehicle(ltc.vehicle_id)  # an eviction comes before or after
            require_active(ltc.vehicle)
            if (ltc.vehicle.kind, ltc.vehicle.region) != assigned:
                raise Refusal(
                    Code.UNAVAILABLE,
                    "the station's kind has just changed; try again",
                    retry_after=1,
                )
            after = compiled_sql.insert_then(new, _AFTER_WRITING, [ltc.pk, local.pk])
            ltc.revoked_at, archived_before = after
            require_usable(ltc, ltc.vehicle)
            # The constraint cannot see a ticket that has just left the table.
            early = (ticket.period for ticket in new if ticket.start < archived_before)
            if any(archive.overlapping(local, ltc.vehicle_id, period) for period in early):
                local.record.archived_before = archived_before  # so that `choose` looks there
                raise IntegrityError("one_identity_at_a_time, in the archive")
    except IntegrityError:
        return False
    return True


def require_recorded(local: LocalAuthority, period: Period, now: int) -> None:
    require_remembered(local, period, now)
    # The database cannot see an overlap with a ticket that it has deleted.
    if period.start < max(now - local.entry.claims.resolution_period, local.record.purged_before):
        raise Refusal(Code.POLICY, f"{period} starts before the records that {local.name} keeps")


def sign_ticket(
    local: LocalAuthority,
    target: bytes,
    period: Period,
    ik: bytes,
    rnd: bytes,
    hops: int,
    station: Assignment,
) -> Ticket:
    """One function for natives and visitors, so that their tickets cannot come to differ."""
    # By the period, or during a rollover the key would show when the vehicle had asked.
    local.key_at(period.start).certificate.require_to_outlast(period)
    claims = tickets.Ticket(
        iss=local.id,
        target=target,
        ik=ik,
        hops=hide_hops(hops, hops_salt(rnd)),
        start=period.start,
        end=period.end,
        policy=local.entry.for_kind(station.kind).policy_at(period.start),
        kind=UNSET if station.kind == ORDINARY else station.kind,
        region=station.region or UNSET,
    )
    return compiled_sql.new(
        Ticket,
        authority_id=local.pk,
        ik=ik,
        rnd=rnd,
        target=target,
        start=period.start,
        end=period.end,
        jws=local.sign(claims, period.start),
    )
