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
from authority.issuance import domains
from authority.models import Authority, Recovery, TrustedPeer
from authority.node import Host, HostKey, current_node
from authority.node.configuration import reconfigure
from authority.revocation import crls
from ltca.recovering import recover_ltcs, recover_tickets
from pca.recovering import recover_pseudonyms
from vpki.directory.entries import Entry, Listing
from vpki.encoding.pem import read_binary
from vpki.errors import Code, Refusal
from vpki.formats.registry import FORMATS
from vpki.keys import jws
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
    for host in (host for host in current_node().hosts() if host.role is not Role.RA):
        before = outcome.revocations[host.name] + outcome.tickets[host.name]
        if (listed := own_list(host, document)) is not None:
            outcome.tickets[host.name] += recover_tickets(host, listed.tickets, now)
        elif found := _own_crl(host, document):
            outcome.revocations[host.name] += _take_crl(host, *found, now)
        else:
            continue
        if source not in (sources := outcome.sources.setdefault(host.name, [])):
            sources.append(source)
        if new := outcome.revocations[host.name] + outcome.tickets[host.name] - before:
            detail = f"{new} from {source}"
            audit.record(host.name, ACTOR, "revocations-recovered", host.name, detail, now)
        return
    detail = f"{source} is no CRL or list of revoked tickets that a key of this node signed"
    raise Refusal(Code.UNTRUSTED, detail)


def take_entry(host: Host, token: str, now: int) -> None:
    if (theirs := _own_entry(host, token)) is None:
        return
    recovery = Recovery.objects.filter(authority_id=host.pk)
    own = {certificate.key_id for certificate in host.listing.certificates}
    if lost := [c.der.hex() for c in theirs.live_certificates if c.key_id not in own]:
        recovery.update(lost_keys=lost)
    if theirs.revoked or (row := recovery.first()) is None:
        return
    sequence = theirs.entry.sequence
    known = jws.read(row.entry, Entry).unverified if row.entry else host.listing.entry
    if known.sequence < sequence and not (
        row.resumed_sequence <= sequence <= host.listing.entry.sequence
    ):
        with reconfigure(now, lowest_sequence=sequence + LEAD, must_publish=False):
            recovery.update(entry=token)
            _redo_changes(host, known, theirs.entry, now)


def is_forgotten(host: Host, entry: str, documents: Iterable[bytes]) -> bool:
    """Whether any of these is newer than all that the database has, or revokes more."""
    theirs = _own_entry(host, entry)
    if theirs and not theirs.revoked and theirs.entry.sequence > host.listing.entry.sequence:
        return True
    for key, crl in filter(None, (_own_crl(host, document) for document in documents)):
        numbers = crls.published(key).values_list("number", flat=True)
        if crl.number > (numbers.first() or 0):
            return True
        # What an old one lists may have expired, and been deleted.
        if crl.number >= (numbers.last() or 0) and crls.unrecorded(key, crl.entries):
            return True
    return False


def own_list(host: Host, document: bytes) -> RevokedTickets | None:
    with suppress(Refusal):
        signed = jws.read(document.strip(), RevokedTickets)
        return signed.verify(host.listing.certificate(signed.key_id).public_key)
    return None


def _own_entry(host: Host, token: str) -> Listing | None:
    with suppress(Refusal):
        listing = Listing.verify(token, host.directory.trust)
        return listing if listing.id == host.id else None
    return None


def _own_crl(host: Host, document: bytes) -> tuple[HostKey, Crl] | None:
    for key in host.keys.values():
        with suppress(Refusal):
            encoded = read_binary(document)
            return key, FORMATS[key.issuer.profile.format].read_crl(encoded, key.issuer)
    return None


def _take_crl(host: Host, key: HostKey, crl: Crl, now: int) -> int:
    if host.role is Role.LTCA:
        recovered = recover_ltcs(host, key, crl.entries, now)
    else:
        recovered = recover_pseudonyms(host, key, crls.unrecorded(key, crl.entries), now)
    newest = crls.published(key).values_list("number", flat=True).first() or 0
    if recovered or crl.number > newest:
        crls.publish(key, now, lowest=crl.number + LEAD)
    # One from well before the backup, or from after the restore, says nothing of the time between.
    date = crl.this_update
    Recovery.objects.filter(
        authority_id=host.pk,
        recovered_until__lt=date,
        backup_taken_at__lte=date + settings.SECMACE_CRL_INTERVAL + clock.skew(),
        restored_at__gt=date,
    ).update(recovered_until=date)
    return recovered


def _redo_changes(host: Host, old: Entry, new: Entry, now: int) -> None:
    """Only the differences, so that what an operator has changed since the restore stands."""
    for peer in sorted({*old.trusts} ^ {*new.trusts}):
        listing = host.directory.listings.get(peer)
        if listing:
            change = peer_trust.trust_peer if peer in new.trusts else peer_trust.withdraw_trust
            change(host, listing, ACTOR, now)
        elif peer in new.trusts:  # the directory will bring its entry
            TrustedPeer.objects.get_or_create(authority_id=host.pk, peer=peer)
    if new.status_needs_pseudonym != old.status_needs_pseudonym:
        peer_trust.require_pseudonym_for_status(host, new.status_needs_pseudonym, ACTOR, now)
    # It may have gone back more than once.
    if losses := [x for x in new.lost_records if x not in old.lost_records]:
        own = Authority.objects.get(pk=host.pk)
        own.lost_records = [*msgspec.to_builtins(losses), *own.lost_records]
        own.save(update_fields=["lost_records"])
    if host.role is not Role.LTCA:
        return
    domain = domains.find_domain(host.record.domain_name)
    if new.resolution_period != old.resolution_period:
        domains.change_periods(domain, ACTOR, now, new.resolution_period, None)
    if new.policies != old.policies:
        domains.put_back_policies(domain, old.policies, new.policies, ACTOR, now)
