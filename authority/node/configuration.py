"""Changing the configuration, and signing the directory entries that publish it."""

import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from functools import lru_cache

import msgspec

from authority import clock
from authority.clock import Now
from authority.models import (
    Authority,
    AuthorityKey,
    DirectoryEntry,
    Domain,
    NodeState,
    RootStatement,
    TrustedPeer,
)
from authority.node import mixed_releases, timekeeping
from authority.node.snapshot import LocalAuthority, current_node, signer_at, stored_trust
from authority.storage.transactions import atomic
from vpki.directory.entries import (
    BOUND_TICKETS,
    ENTRY_LIFETIME,
    KNOWS_KINDS,
    TAKES_BATCHES,
    Entry,
    ListedKey,
    VerifiedEntry,
)
from vpki.directory.trust import Trust
from vpki.errors import Refusal, SecmaceError
from vpki.keys import jws, key_id
from vpki.period import DAY
from vpki.policy import ScheduledPolicy
from vpki.x509.certificates import common_name, key_of, to_der
from vpki.x509.identity import Role

_certify = lru_cache(maxsize=256)(Trust.certify)  # a change leaves most keys as they were


@contextmanager
def reconfigure(
    now: int, *, lowest_sequence: int = 0, must_publish: bool = True
) -> Iterator[NodeState]:
    """One change at a time, all or nothing, and published when it is made.

    Without `must_publish`, the change stands even if an authority's key cannot sign its entry.
    """
    with atomic():
        state, _ = NodeState.objects.select_for_update().get_or_create(pk=1)
        timekeeping.start(now)
        yield state
        state.revision = secrets.token_hex(16)
        state.save()
        if trust := stored_trust():
            now = Now(now).present
            _publish_all(trust, now, lowest_sequence, must_publish, state.upgrading)


def renew_entries(now: int) -> None:
    now = Now(now).present
    if any(_is_due(local, now) for local in current_node().authorities()):
        with reconfigure(now, must_publish=False):
            pass
        stuck = [x.name for x in current_node().authorities() if _is_ageing(x.entry.claims, now)]
        if stuck:
            raise SecmaceError(f"the key of {', '.join(stuck)} cannot renew its directory entry")


def finish_upgrade(now: int) -> None:
    if current_node().upgrading and mixed_releases.have_ended():
        with reconfigure(now, must_publish=False) as state:
            state.upgrading = False


def store_trust(state: NodeState, trust: Trust) -> None:
    """Inside `reconfigure`, which saves `state`."""
    state.root = to_der(trust.root)
    RootStatement.objects.all().delete()
    kinds = (
        (RootStatement.Kind.CROSS_CERTIFICATE, trust.encoded_cross_certificates),
        (RootStatement.Kind.CRL, trust.encoded_crls),
    )
    RootStatement.objects.bulk_create(
        RootStatement(kind=kind, encoded=der) for kind, encoded in kinds for der in encoded
    )


def new_roots(old: Trust, new: Trust) -> list[str]:
    """A line for each successor, ours or a partner's, that `old` did not know."""
    return [
        f"the new root of {common_name(root)}, whose key is {key_id(key_of(root))}"
        for root in new.successors
        if not old.knows(root)
    ]


def _features(authority: Authority, peers: Iterable[VerifiedEntry]) -> tuple[str, ...]:
    """`peers` are those that it trusts on other nodes. An old RA cannot check a bound ticket."""
    own = (KNOWS_KINDS, TAKES_BATCHES) if authority.role == Role.LTCA else ()
    behind = any(peer.role is Role.RA and not peer.takes_bound_tickets for peer in peers)
    binds = authority.role == Role.RA or authority.needs_bound_tickets or not behind
    return (*own, BOUND_TICKETS) if binds else own


def _is_due(local: LocalAuthority, now: int) -> bool:
    """Also after an upgrade, its own or an RA's, and when another profile's key has taken over."""
    entry, claims, own = local.entry, local.entry.claims, current_node().own_entries
    peers = (x for x in local.directory.entries.values() if entry.trusts(x) and x.id not in own)
    upgraded = not current_node().upgrading and claims.features != _features(local.record, peers)
    in_use = entry.issuer(entry.certificate_at(now)).profile
    return upgraded or in_use != claims.profile or _is_ageing(claims, now)


def _require_nothing_new(authority: Authority) -> None:
    """An older replica would not keep to it, and would sign it out of the entry."""
    for what, is_set in (
        ("a kind of station", authority.kinds or authority.kind_mappings or authority.closed),
        ("a rule for consent", authority.consent),
        ("requiring bound tickets", authority.needs_bound_tickets),
    ):
        if is_set:
            raise mixed_releases.refusal(what)


def _is_ageing(entry: Entry, now: int) -> bool:
    # Renewed early, so that an authority can be down for most of a day and stay listed.
    # One that lasts too long was signed while the clock was ahead.
    return not ENTRY_LIFETIME * 7 // 8 <= entry.expires - now <= ENTRY_LIFETIME + clock.skew()


def _publish_all(
    trust: Trust, now: int, lowest_sequence: int, must_publish: bool, upgrading: bool
) -> None:
    """With the same few queries, however many authorities the node hosts."""
    authorities = list(Authority.objects.exclude(identifier=""))
    keys = list(AuthorityKey.objects.exclude(certificate=None).order_by("generation"))
    trusted = sorted(TrustedPeer.objects.values_list("authority_id", "peer"))
    own = {each.identifier for each in authorities}
    wanted = DirectoryEntry.objects.filter(pk__in=[*own, *(peer for _, peer in trusted)])
    stored, peers = dict(wanted.values_list("pk", "jws")), {}
    for peer in stored.keys() - own:
        with suppress(Refusal):
            peers[peer] = VerifiedEntry.verify(stored[peer], trust)
    for authority in authorities:
        trusts = tuple(peer for pk, peer in trusted if pk == authority.pk)
        if upgrading:
            _require_nothing_new(authority)
        with nullcontext() if must_publish else suppress(SecmaceError):
            _publish(
                authority,
                [key for key in keys if key.authority_id == authority.pk],
                trusts,
                () if upgrading else _features(authority, filter(None, map(peers.get, trusts))),
                stored.get(authority.identifier),
                trust,
                now,
                lowest_sequence,
            )


def _publish(
    authority: Authority,
    keys: list[AuthorityKey],
    trusts: tuple[str, ...],
    features: tuple[str, ...],
    stored: str | None,
    trust: Trust,
    now: int,
    lowest_sequence: int,
) -> None:
    chains = [tuple(c for c in (key.its_certificate, key.its_root) if c) for key in keys]
    certificates = [_certify(trust, k.certificate, c) for k, c in zip(keys, chains, strict=True)]
    usable = [
        key
        for key, certificate in zip(keys, certificates, strict=True)
        if not trust.is_revoked(certificate)
    ]
    if not usable:
        return
    # As `certificate_at` finds it. Units that know no kinds take its profile for every key's.
    due = max((key.generation for key in keys if key.active_from <= now), default=0)
    in_use = next((key for key in usable if key.generation >= due), usable[-1])
    profile, kinds, domain = in_use.issued_profile(authority), authority.station_kinds, None
    if authority.role == Role.PCA:
        kinds = tuple(filter(None, (profile.kind(kind.name) for kind in kinds)))
    listed = tuple(
        ListedKey(key.certificate or b"", key.active_from, chain, None if own == profile else own)
        for key, chain in zip(keys, chains, strict=True)
        for own in [key.issued_profile(authority)]
    )
    if authority.role == Role.LTCA:
        domain = Domain.objects.get(name=authority.domain_name)
    entry = Entry(
        url=authority.url,
        keys=listed,
        trusts=() if authority.closed else trusts,
        policies=_recent(domain.schedule(), now) if domain else (),
        resolution_period=domain.resolution_period if domain else 0,
        consent=authority.consent_rules,
        root=to_der(trust.root) if domain and trust.line[1:] else b"",
        features=features,
        needs_bound_tickets=authority.needs_bound_tickets,
        profile=profile,
        closed=authority.closed,
        trusts_for_kinds=trusts if authority.closed else (),
        kinds=kinds,
        kind_mappings=authority.mappings,
        status_needs_pseudonym=authority.status_needs_pseudonym,
        public_url=authority.public_url,
        former_urls=tuple(url for url, _ in authority.former_urls),
        refuses_before=authority.refuses_before,
        lost_records=tuple(x for x in authority.losses if x.valid_until > Now(now).earliest),
    )
    sequence, only_renewal = lowest_sequence, False
    if stored:
        with suppress(Refusal):
            old = VerifiedEntry.verify(stored, trust)
            if domain:
                withdrawn = sorted({*old.claims.trusts, *old.entry.distrusts} - set(trusts))
                entry = msgspec.structs.replace(entry, distrusts=tuple(withdrawn))
            same = msgspec.structs.replace(old.claims, sequence=0, expires=0) == entry
            only_renewal = same and old.claims.sequence >= lowest_sequence and not old.revoked
            if only_renewal and not _is_ageing(old.claims, now):
                return
            sequence = max(sequence, old.claims.sequence + 1)
    # From the time, so that it still rises after a restore.
    sequence = max(sequence, Now(now).earliest)
    entry = msgspec.structs.replace(entry, sequence=sequence, expires=now + ENTRY_LIFETIME)
    try:
        token = jws.sign(entry, signer_at(usable[-1].location, usable[-1].key_id))
    except SecmaceError:
        if only_renewal:  # one authority's absent key must not block changes to the others
            return
        raise
    DirectoryEntry(pk=authority.identifier, jws=token).save()


def _recent(schedule: tuple[ScheduledPolicy, ...], now: int) -> tuple[ScheduledPolicy, ...]:
    """Without the policies under which no ticket can still be valid."""
    while len(schedule) > 1:
        if schedule[1].since + schedule[0].policy.max_ticket_lifetime + DAY > now:
            break
        schedule = schedule[1:]
    return schedule
