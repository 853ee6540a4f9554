"""Taking back what the node signed in hours that it has lost: revocations, trust and policy.

It takes only what its own keys signed, so it need not trust whoever kept it.
"""

from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field

import msgspec
from django.conf import settings

from authority import audit, clock
from authority.clock import Now
from authority.federation import peer_trust
from authority.issuance import bound_tickets, domains, kinds
from authority.models import Authority, Recovery, TrustedPeer
from authority.node import LocalAuthority, LocalKey, current_node
from authority.node.configuration import reconfigure
from authority.revocation import crls
from ltca.consent import rules
from ltca.recovering import recover_ltcs, recover_tickets
from pca.recovering import recover_pseudonyms
from vpki.directory.entries import Entry, VerifiedEntry
from vpki.encoding.pem import read_binary
from vpki.errors import Code, Refusal
from vpki.formats.registry import FORMATS
from vpki.keys import jws
from vpki.protocol.copies import Copies
from vpki.protocol.tickets import RevokedTickets
from vpki.revocation import Crl
from vpki.x509.identity import Role

# Numbers come from the time, but a burst of changes or a fast clock puts them ahead of it.
LEAD = 300
ACTOR = "recovery"


@dataclass(slots=True)
class Outcome:
    """By the name of the restored authority."""

    revocations: Counter[str] = field(default_factory=Counter)
    tickets: Counter[str] = field(default_factory=Counter)
    sources: dict[str, list[str]] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)  # by the peer's id


def take(document: bytes, source: str, now: int, outcome: Outcome) -> None:
    """A CRL, full or delta, or a list of revoked tickets."""
    now = Now(now).present
    for local in (local for local in current_node().authorities() if local.role is not Role.RA):
        before = outcome.revocations[local.name] + outcome.tickets[local.name]
        if (listed := own_list(local, document)) is not None:
            outcome.tickets[local.name] += recover_tickets(local, listed.tickets, now)
        elif found := _own_crl(local, document):
            outcome.revocations[local.name] += _take_crl(local, *found, now)
        else:
            continue
        if source not in (sources := outcome.sources.setdefault(local.name, [])):
            sources.append(source)
        if new := outcome.revocations[local.name] + outcome.tickets[local.name] - before:
            detail = f"{new} from {source}"
            audit.record(local.name, ACTOR, "revocations-recovered", local.name, detail, now)
        return
    detail = f"{source} is no CRL or list of revoked tickets that a key of this node signed"
    raise Refusal(Code.UNTRUSTED, detail)


def own_entries(local: LocalAuthority, kept: Copies) -> list[str]:
    """Those that a peer has kept, the oldest first."""
    tokens = [kept.entry, *(document.decode("latin-1") for document in kept.documents)]
    found = filter(None, (_own_entry(local, token) for token in tokens))
    return [entry.jws for entry in sorted(found, key=lambda entry: entry.claims.sequence)]


def take_entry(local: LocalAuthority, token: str, now: int) -> None:
    if (theirs := _own_entry(local, token)) is None:
        return
    recovery = Recovery.objects.filter(authority_id=local.pk)
    own = {certificate.key_id for certificate in local.entry.certificates}
    if lost := [c.der.hex() for c in theirs.live_certificates if c.key_id not in own]:
        recovery.update(lost_keys=lost)
    if theirs.revoked or (row := recovery.first()) is None:
        return
    sequence = theirs.claims.sequence
    known = jws.read(row.entry, Entry).unverified if row.entry else local.entry.claims
    if known.sequence < sequence and not (
        row.resumed_sequence <= sequence <= local.entry.claims.sequence
    ):
        with reconfigure(now, lowest_sequence=sequence + LEAD, must_publish=False):
            recovery.update(entry=token)
            _redo_changes(local, known, theirs.claims, now)


def is_forgotten(local: LocalAuthority, entry: str, documents: Iterable[bytes]) -> bool:
    """Whether any of these is newer than all that the database has, or revokes more."""
    theirs = _own_entry(local, entry)
    if theirs and not theirs.revoked and theirs.claims.sequence > local.entry.claims.sequence:
        return True
    for key, crl in filter(None, (_own_crl(local, document) for document in documents)):
        numbers = crls.published(key).values_list("number", flat=True)
        if crl.number > (numbers.first() or 0):
            return True
        # What an old one lists may have expired, and been deleted.
        if crl.number >= (numbers.last() or 0) and crls.unrecorded(key, crl.entries):
            return True
    return False


def own_list(local: LocalAuthority, document: bytes) -> RevokedTickets | None:
    with suppress(Refusal):
        signed = jws.read(document.strip(), RevokedTickets)
        return signed.verify(local.entry.certificate(signed.key_id).public_key)
    return None


def _own_entry(local: LocalAuthority, token: str) -> VerifiedEntry | None:
    with suppress(Refusal):
        entry = VerifiedEntry.verify(token, local.directory.trust)
        return entry if entry.id == local.id else None
    return None


def _own_crl(local: LocalAuthority, document: bytes) -> tuple[LocalKey, Crl] | None:
    for key in local.keys.values():
        with suppress(Refusal):
            encoded = read_binary(document)
            return key, FORMATS[key.issuer.profile.format].read_crl(encoded, key.issuer)
    return None


def _take_crl(local: LocalAuthority, key: LocalKey, crl: Crl, now: int) -> int:
    if local.role is Role.LTCA:
        recovered = recover_ltcs(local, key, crl.entries, now)
    else:
        recovered = recover_pseudonyms(local, key, crls.unrecorded(key, crl.entries), now)
    newest = crls.published(key).values_list("number", flat=True).first() or 0
    if recovered or crl.number > newest:
        crls.publish(key, now, lowest=crl.number + LEAD)
    # One from well before the backup, or from after the restore, says nothing of the time between.
    date = crl.this_update
    Recovery.objects.filter(
        authority_id=local.pk,
        recovered_until__lt=date,
        backup_taken_at__lte=date + settings.SECMACE_CRL_INTERVAL + clock.skew(),
        restored_at__gt=date,
    ).update(recovered_until=date)
    return recovered


def _redo_changes(local: LocalAuthority, old: Entry, new: Entry, now: int) -> None:
    """Only the differences, so that what an operator has changed since the restore stands."""
    for peer in sorted({*old.peers} ^ {*new.peers}):
        entry = local.directory.entries.get(peer)
        if entry:
            change = peer_trust.trust_peer if peer in new.peers else peer_trust.withdraw_trust
            change(local, entry, ACTOR, now)
        elif peer in new.peers:  # the directory will bring its entry
            TrustedPeer.objects.get_or_create(authority_id=local.pk, peer=peer)
    if new.status_needs_pseudonym != old.status_needs_pseudonym:
        peer_trust.require_pseudonym_for_status(local, new.status_needs_pseudonym, ACTOR, now)
    if new.needs_bound_tickets != old.needs_bound_tickets:
        bound_tickets.require(local, new.needs_bound_tickets, ACTOR, now)
    if new.consent != old.consent:
        rules.put_in_force(local, new.consent, ACTOR, now)
    if local.role is not Role.RA:
        kinds.put_back(Authority.objects.get(pk=local.pk), old, new, ACTOR, now)
    # It may have gone back more than once.
    if losses := [x for x in new.lost_records if x not in old.lost_records]:
        own = Authority.objects.get(pk=local.pk)
        own.lost_records = [*msgspec.to_builtins(losses), *own.lost_records]
        own.save(update_fields=["lost_records"])
    if local.role is not Role.LTCA:
        return
    domain = domains.find_domain(local.record.domain_name)
    if new.resolution_period != old.resolution_period:
        domains.change_periods(domain, ACTOR, now, new.resolution_period, None)
    if new.policies != old.policies:
        domains.put_back_policies(domain, old.policies, new.policies, ACTOR, now)
