"""Giving a vehicle of this domain a ticket for time that it does not have yet (rule 1)."""

from collections.abc import Callable

from django.db import IntegrityError

from authority.issuance.domains import lock_policy
from authority.issuance.spending import require_remembered
from authority.node import LocalAuthority, counters
from authority.storage import compiled_sql
from authority.storage.transactions import atomic
from ltca import archive
from ltca.ltcs.issuing import require_usable
from ltca.models import Ticket
from vehicles.models import Ltc
from vehicles.registry import lock_vehicle, require_active
from vpki.errors import Code, Refusal
from vpki.hashes import hide_hops, hops_salt, new_rnd, ticket_ik
from vpki.period import Period
from vpki.protocol import tickets

_AFTER_WRITING = (
    "SELECT revoked_at, archived_before FROM vehicles_ltc ltc, authority_authority authority "
    "WHERE ltc.id = %s AND authority.id = %s"
)


def allocate(
    local: LocalAuthority,
    ltc: Ltc,
    target: bytes,
    request: str,
    choose: Callable[[], Ticket | Period],
    now: int,
) -> Ticket:
    """`choose` gives the ticket that this request got before, or a period that looks free.

    `request` is what the vehicle signed.
    """
    tried = None
    # More than once only if another request of the vehicle takes the period first.
    while (chosen := choose()) != tried:
        if isinstance(chosen, Ticket):  # whatever the policy has become since (rule 3)
            if chosen.revoked_at is not None:
                raise Refusal(Code.REVOKED, "the ticket is revoked")
            return chosen
        require_recorded(local, chosen, now)
        if chosen.end > ltc.end:
            name = "enrolment credential" if ltc.is_enrolment_credential else "LTC; renew it first"
            raise Refusal(Code.OUTLIVES_ISSUER, f"{chosen} would outlive the {name}")
        # Before the transaction, so that a slow HSM holds no lock.
        rnd = new_rnd()
        ticket = sign_ticket(local, target, chosen, ticket_ik(ltc.certificate, chosen, rnd), rnd, 0)
        if _store(local, ticket, ltc, request, now):
            counters.count(local.pk, "tickets", now)
            return ticket
        tried = chosen
    raise IntegrityError(f"a ticket for {tried} cannot be stored, although nothing overlaps it")


def _store(local: LocalAuthority, ticket: Ticket, ltc: Ltc, request: str, now: int) -> bool:
    """False if the vehicle has got some of that time since it was chosen."""
    ticket.vehicle_id, ticket.ltc_id, ticket.request = ltc.vehicle_id, ltc.pk, request
    ticket.shard = ticket.shard_key()
    try:
        with atomic():
            lock_policy(local, [ticket.start], now)
            ltc.vehicle = lock_vehicle(ltc.vehicle_id)  # an eviction comes before or after
            require_active(ltc.vehicle)
            after = compiled_sql.insert_then(ticket, _AFTER_WRITING, [ltc.pk, local.pk])
            ltc.revoked_at, archived_before = after
            require_usable(ltc, ltc.vehicle)
            # The constraint cannot see a ticket that has just left the table.
            reaches_back = ticket.start < archived_before
            if reaches_back and archive.overlapping(local, ltc.vehicle_id, ticket.period):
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
    local: LocalAuthority, target: bytes, period: Period, ik: bytes, rnd: bytes, hops: int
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
        policy=local.entry.policy_at(period.start),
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
