"""Protocol 5 at a PCA or a foreign LTCA: follow the LTCAs' lists of revoked tickets."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

from django.db import OperationalError

from authority import audit, clock
from authority.federation import copies
from authority.fields import shard_of
from authority.models import SpentTicket
from authority.node import LocalAuthority
from authority.storage import locks, shards, worker_outages
from authority.storage.transactions import atomic
from vpki.directory.entries import VerifiedEntry
from vpki.errors import Code, Refusal, SecmaceError
from vpki.protocol.tickets import RevokedTicket
from vpki.x509.identity import Role

S = TypeVar("S", bound=SpentTicket)
# Revokes what was issued for these tickets, and returns how many credentials that was.
RevokeIssued = Callable[[LocalAuthority, Sequence[S], int], int]

_AT_ONCE = 500
# Cars with weeks of stock make a list long. One that is, is read again only once it has changed,
# or after so many seconds.
_LONG_LIST, _TRUSTED = 1000, 600
# How long an RA's command waits for the lists. The RA itself gives up after ten seconds.
COMMAND_PATIENCE = 5.0


class _Applied(NamedTuple):
    local: LocalAuthority  # a restore or a change of the configuration makes a new one
    etag: str
    at: int  # by the clock, since one that was ahead took some tickets for expired


_applied: dict[tuple[str, str], _Applied] = {}  # by the follower's id and the LTCA's


def _etag(local: LocalAuthority, ltca: VerifiedEntry, now: int) -> str:
    last = _applied.get((local.id, ltca.id))
    return last.etag if last and last.local is local and 0 <= now - last.at < _TRUSTED else ""


@dataclass(slots=True)
class Followed:
    revoked: int = 0
    failures: dict[str, str] = field(default_factory=dict)  # by the LTCA's id


def follow_evictions(
    local: LocalAuthority,
    model: type[S],
    revoke_issued: RevokeIssued[S],
    now: int,
    patience: float | None,
) -> Followed:
    followed, down = Followed(), dict[int, str]()  # the Citus workers that failed, and how

    def follow(ltca: VerifiedEntry, listed: list[RevokedTicket], at: int) -> None:
        for worker, tickets in _by_worker(model, listed):
            try:
                if worker not in down:
                    followed.revoked += _apply_new(local, model, revoke_issued, ltca, tickets, at)
            except OperationalError as error:
                down[worker] = worker_outages.cause_of(error)
            if worker in down:
                followed.failures[ltca.id] = f"{ltca.name}: {down[worker]}"

    sources = _sources(local, model, now)
    pool = ThreadPoolExecutor(max(1, len(sources)))
    fetches = {
        pool.submit(copies.fetch_ticket_list, x, now, _etag(local, x, now)): x for x in sources
    }
    pool.shutdown(wait=False)
    # As they come, so that an LTCA that hangs delays nobody else's evictions.
    with suppress(TimeoutError):
        for fetch in as_completed(fetches, patience):
            ltca = fetches.pop(fetch)
            try:
                if (news := fetch.result()) is None:
                    continue
                listed, copy, etag = news
                copies.keep(ltca, copy)
                if listed.time < now - clock.skew():
                    raise Refusal(Code.STALE, "its list of revoked tickets is not current")
            except SecmaceError as error:
                followed.failures[ltca.id] = f"{ltca.name}: {error}"
                continue
            valid = [ticket for ticket in listed.tickets if ticket.end > now - clock.skew()]
            follow(ltca, valid, listed.time)
            whole = ltca.id not in followed.failures and listed.time <= now + clock.skew()
            if whole and len(listed.tickets) >= _LONG_LIST:
                _applied[local.id, ltca.id] = _Applied(local, etag, now)
    followed.failures |= {ltca.id: f"{ltca.name} is slow to answer" for ltca in fetches.values()}
    return followed


def repeat_misdated(
    local: LocalAuthority, model: type[S], revoke_issued: RevokeIssued[S], now: int
) -> None:
    """A revocation by a clock that was ahead passed over what seemed to have expired."""
    entries = local.directory.entries
    # A partner's station has a ticket of the PCA's own.
    issuers = [x.id for x in entries.values() if x.role is Role.LTCA or x.id == local.id]
    revoked = model._default_manager.filter(
        authority_id=local.pk, issuer__in=issuers, end__gt=now, revoked_at__gt=now + clock.skew()
    )
    for issuer in set(revoked.values_list("issuer", flat=True)):
        at = now
        if issuer != local.id and not entries[issuer].revoked:
            try:
                if news := copies.fetch_ticket_list(entries[issuer], now):
                    at = _revoking_time(news[0].time, now)
            except SecmaceError:  # which `follow_evictions` reports
                if not clock.Now(now).peers_agree:
                    continue
        early = revoked.filter(issuer=issuer, revoked_at__gt=at + clock.skew())
        while spent := list(early[:_AT_ONCE]):
            with atomic(across_shards=True):
                early.filter(pk__in=[row.pk for row in spent]).update(revoked_at=at)
                revoke_issued(local, spent, at)


def _revoking_time(ltca_time: int, now: int) -> int:
    """Either clock may be wrong. What the later one leaves out can still be listed, but an
    expired pseudonym that the earlier one lists cannot be taken back (rule 8).
    """
    return ltca_time if ltca_time > now + clock.skew() else now


def _sources(local: LocalAuthority, model: type[S], now: int) -> list[VerifiedEntry]:
    """Withdrawing trust in an LTCA must not shield the vehicles whose tickets were accepted."""
    spent = model._default_manager.filter(authority_id=local.pk, end__gt=now - clock.skew())
    ltcas = [ltca for ltca in local.directory.with_role(Role.LTCA) if ltca.id != local.id]
    try:
        return [x for x in ltcas if local.entry.trusts(x) or spent.filter(issuer=x.id).exists()]
    except OperationalError as error:
        worker_outages.cause_of(error)
        return ltcas  # any of them may have tickets on the worker that is down


def _by_worker(
    model: type[S], tickets: list[RevokedTicket]
) -> Iterable[tuple[int, list[RevokedTicket]]]:
    groups = defaultdict[int, list[RevokedTicket]](list)
    workers = worker_outages.by_worker(model, (shard_of(t.ik) for t in tickets)) if tickets else {}
    for ticket in tickets:
        groups[workers[shard_of(ticket.ik)]].append(ticket)
    return groups.items()


def _apply_new(
    local: LocalAuthority,
    model: type[S],
    revoke_issued: RevokeIssued[S],
    ltca: VerifiedEntry,
    tickets: list[RevokedTicket],
    ltca_time: int,
) -> int:
    known = model._default_manager.filter(
        authority_id=local.pk,
        issuer=ltca.id,
        end__gte=min(ticket.end for ticket in tickets),
        revoked_at__isnull=False,
    )
    if shards.are_distributed():  # so that only these tickets' shards are asked
        known = known.filter(shard__in=[shard_of(ticket.ik) for ticket in tickets])
    done = set(known.values_list("ik", flat=True))
    new = [ticket for ticket in tickets if ticket.ik not in done]
    parts = (new[first : first + _AT_ONCE] for first in range(0, len(new), _AT_ONCE))
    return sum(_apply(local, model, revoke_issued, ltca, part, ltca_time) for part in parts)


def _apply(
    local: LocalAuthority,
    model: type[S],
    revoke_issued: RevokeIssued[S],
    ltca: VerifiedEntry,
    tickets: list[RevokedTicket],
    ltca_time: int,
) -> int:
    rows = model._default_manager
    with atomic(across_shards=True):
        locks.hold(locks.Lock.REVOKING)  # Citus cannot lock rows in several shards at once
        now = clock.now().present
        # This waits for a spend that is under way, so the query below sees what it issued.
        rows.bulk_create(
            (
                model(authority_id=local.pk, issuer=ltca.id, ik=t.ik, end=t.end, revoked_at=now)
                for t in tickets
            ),
            ignore_conflicts=True,
        )
        iks = [ticket.ik for ticket in tickets]
        listed = rows.filter(shard__in=map(shard_of, iks), ik__in=iks)
        unrevoked = listed.filter(authority_id=local.pk, issuer=ltca.id, revoked_at=None)
        if not (spent := list(unrevoked)):
            return 0
        unrevoked.update(revoked_at=(at := _revoking_time(ltca_time, now)))
        revoked = revoke_issued(local, spent, at)
        detail = f"{revoked} revoked, issued for {len(spent)} of its revoked tickets"
        audit.record(local.name, ltca.name, "eviction-followed", "", detail, now)
    return revoked
