"""Spending a ticket once: at a PCA for pseudonyms, or at a foreign LTCA for its tickets."""

import hmac
from collections.abc import Callable, Sequence
from typing import TypeVar

from django.db import IntegrityError

from authority import clock
from authority.fields import shard_of
from authority.issuance import freeze
from authority.models import SpentTicket
from authority.node import LocalAuthority
from authority.storage import compiled_sql
from vpki.errors import Code, Refusal
from vpki.hashes import LEAF_BYTES
from vpki.period import Period, show_time
from vpki.protocol.tickets import VerifiedTicket, verify_ticket

S = TypeVar("S", bound=SpentTicket)


def accept_ticket(
    local: LocalAuthority, token: str, rnd: bytes, items: Sequence[bytes], skipped: bytes, most: int
) -> tuple[VerifiedTicket, bytes]:
    """With its leaves, if it is bound to `items`. It may be bound to `most`."""
    if len(items) + len(skipped) // LEAF_BYTES > most:
        raise Refusal(Code.TOO_MANY, f"a ticket is bound to at most {most:,} items")
    ticket = verify_ticket(token, local.directory)
    if ticket.issuer.id == local.id:
        raise Refusal(Code.UNTRUSTED, "an LTCA does not exchange its own tickets")
    local.require_trust_in(ticket.issuer)
    return ticket, ticket.open_target(local.id, rnd, items, skipped)


def earlier_spend(
    model: type[S], local: LocalAuthority, ticket: VerifiedTicket, request: bytes
) -> S | None:
    """The record of this same request, if it was answered before. `request` is its digest."""
    _require_after(local.record.archived_before, ticket)
    ik = ticket.claims.ik
    spent = compiled_sql.find(
        model, shard=shard_of(ik), authority_id=local.pk, issuer=ticket.issuer.id, ik=ik
    )
    if spent and spent.revoked_at is not None:
        raise Refusal(Code.REVOKED, "the ticket is revoked")
    if spent and not hmac.compare_digest(spent.request_digest, request):
        raise Refusal(Code.TICKET_SPENT, "the ticket was already spent on another request")
    return spent


def require_fresh(local: LocalAuthority, period: Period, now: int) -> None:
    if period.end <= now - clock.skew():
        raise Refusal(Code.EXPIRED, f"the ticket expired at {show_time(period.end)}")
    if period.end <= local.record.purged_before:
        raise Refusal(Code.POLICY, f"{period} ends before the records that {local.name} keeps")
    require_remembered(local, period, now)


def require_remembered(local: LocalAuthority, period: Period, now: int) -> None:
    if period.start < (until := freeze.refuses_before(local, now)):
        raise Refusal(
            Code.POLICY,
            f"{local.name} was restored from a backup, and issues nothing for periods that start "
            f"before {show_time(until)}",
        )


def spend(
    record: S,
    local: LocalAuthority,
    ticket: VerifiedTicket,
    rnd: bytes,
    request: bytes,
    commit: Callable[[S], int],
) -> S:
    """Fill in `record`, which `commit` stores with what was issued for it, all or nothing.

    `commit` returns the time until which tickets are archived, as it was after the write. If the
    same request won a race, this returns the winner's record.
    """
    record.authority_id, record.issuer, record.ik = local.pk, ticket.issuer.id, ticket.claims.ik
    record.end, record.ticket, record.target_rnd = ticket.claims.end, ticket.jws, rnd
    record.request_digest, record.shard = request, record.shard_key()
    try:
        _require_after(commit(record), ticket)
    except IntegrityError:
        if winner := earlier_spend(type(record), local, ticket, request):
            return winner
        raise
    return record


def _require_after(archived_until: int, ticket: VerifiedTicket) -> None:
    """Whatever the clock says: the unique key no longer knows whether such a ticket was spent."""
    if ticket.claims.end <= archived_until:
        raise Refusal(Code.EXPIRED, f"the ticket expired at {show_time(ticket.claims.end)}")
