"""Protocol 2: a ticket becomes pseudonyms."""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

from authority import clock
from authority.admission import rate_limits
from authority.issuance import archive, bound_tickets
from authority.issuance.spending import accept_ticket, earlier_spend, require_fresh, spend
from authority.node import LocalAuthority, LocalKey, counters
from authority.storage import compiled_sql
from pca.models import Batch, Pseudonym, bound_seed, derive_rnd
from pca.proofs import check_proofs
from pca.station_kinds import issuer_for
from vpki.errors import Code, Refusal
from vpki.formats.base import Mint, serial_of
from vpki.formats.registry import FORMATS
from vpki.hashes import digest, new_rnd, pseudonym_ik
from vpki.its.regions import Circle
from vpki.limits import MAX_KEYS
from vpki.period import Period
from vpki.policy import Refill
from vpki.protocol.messages import IssuedPseudonym, PseudonymRequest
from vpki.protocol.tickets import VerifiedTicket


class Row(NamedTuple):
    """Of the table `Pseudonym`."""

    serial: bytes
    position: int
    key_id: int
    end: int


class Minted(NamedTuple):
    seed: bytes
    issued: list[IssuedPseudonym]
    rows: list[Row]


def issue_pseudonyms(
    local: LocalAuthority, request: PseudonymRequest, now: int
) -> list[IssuedPseudonym]:
    keys, skipped = [proven.key for proven in request.keys], request.skipped or b""
    ticket, leaves = accept_ticket(local, request.ticket, request.rnd, keys, skipped, MAX_KEYS)
    rate_limits.admit_ticket(local, ticket, now)
    claims = ticket.claims
    # Without the proofs, which differ each time that they are made.
    asked = digest("pseudonym-request", request.start, request.end, request.lifetime, *keys)
    if earlier := earlier_spend(Batch, local, ticket, asked):
        return earlier.unpack()

    bound_tickets.check(local, ticket, leaves)
    ticket.issuer.require_not_withdrawn(local.entry)
    require_fresh(local, claims.period, now)
    refill = Refill(claims.period, Period(request.start, request.end), request.lifetime)
    claims.policy.check_refill(refill, now, clock.skew())
    if len(keys) != refill.count:
        raise Refusal(Code.POLICY, f"the period takes {refill.count} keys, not {len(keys)}")
    if len(set(keys)) < len(keys):
        raise Refusal(Code.POLICY, "a key is repeated, which would link its pseudonyms")

    with rate_limits.charging_for_waste(local, ticket, len(keys), now):
        check_proofs(claims.ik, request.keys)
        # By the slot and not by the time of asking, so that a rollover singles nobody out.
        slots = refill.slots
        issuers = [local.key_at(slot.start) for slot in slots]
        seed = bound_seed(request.rnd) if leaves else b""
        minted = mint(local, issuers, ticket, keys, slots, seed=seed)
    issued = store(local, ticket, request.rnd, asked, minted, now, leaves)
    bound_tickets.count(local, leaves, now)
    return issued


def store(
    local: LocalAuthority,
    ticket: VerifiedTicket,
    rnd: bytes,
    asked: bytes,
    minted: Minted,
    now: int,
    proof: bytes = b"",
) -> list[IssuedPseudonym]:
    """Spend the ticket on `minted`. If the same request won a race, returns what that one got."""
    seed, issued, rows = minted
    batch = Batch.of(seed, issued)
    batch.proof = proof

    def commit(_: Batch) -> int:
        """By plain SQL: a model instance for each row takes as long as signing it."""
        columns = dict(zip(Row._fields, zip(*rows, strict=True), strict=True))
        unique = ("shard", "authority_id", "issuer", "ik")
        then = archive.ARCHIVED_UNTIL, [local.pk]
        return int(compiled_sql.insert_with_children(batch, unique, Pseudonym, columns, *then)[0])

    stored = spend(batch, local, ticket, rnd, asked, commit)
    if stored is not batch:
        return stored.unpack()
    counters.count(local.pk, "pseudonyms", now, len(issued))
    return issued


def mint(
    local: LocalAuthority,
    issuers: list[LocalKey],
    ticket: VerifiedTicket,
    keys: list[bytes],
    slots: list[Period],
    in_hours: bool = False,
    seed: bytes = b"",
) -> Minted:
    """Each step for all the slots before the next, which keeps the processor's caches warm."""
    for own, slot in zip(issuers, slots, strict=True):
        own.certificate.require_to_outlast(slot)
    minters = {}
    for own in set(issuers):
        issuer = issuer_for(local, own, ticket)
        minters[own] = _minter(own, issuer.kind, issuer.region, in_hours)
    seed, ticket_ik = seed or new_rnd(), ticket.claims.ik
    rnds = [derive_rnd(seed, position) for position in range(len(slots))]
    iks = [pseudonym_ik(ticket_ik, *each) for each in zip(keys, slots, rnds, strict=True)]
    certificates = [
        minters[own](key, slot, ik)
        for own, key, slot, ik in zip(issuers, keys, slots, iks, strict=True)
    ]
    rows = [
        Row(serial_of(ik), position, own.pk, slot.end)
        for position, (ik, own, slot) in enumerate(zip(iks, issuers, slots, strict=True))
    ]
    return Minted(seed, list(map(IssuedPseudonym, certificates, rnds)), rows)


@lru_cache(maxsize=64)
def _minter(key: LocalKey, kind: str, region: Circle | None, in_hours: bool) -> Mint:
    issuer = replace(key.issuer.for_kind(kind, region), in_hours=in_hours)
    return FORMATS[issuer.profile.format].minter(issuer, key.signer)
