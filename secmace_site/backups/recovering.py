"""Getting back what a restored node revoked after its backup, from peers or from saved files.

It takes only what its own keys signed, so it need trust neither.
"""

import secrets
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field

from django.conf import settings
from django.db.models import QuerySet

from authority import audit, clock
from authority.federation import copies, peers
from authority.issuance import restore_hold
from authority.models import Authority, Recovery
from authority.node import Host, HostKey, current_node, timekeeping
from authority.node.configuration import reconfigure
from authority.revocation import crls
from ltca.recovering import recover_ltcs, recover_tickets
from pca.recovering import recover_pseudonyms
from vpki.directory.listing import Listing
from vpki.encoding.pem import read_binary
from vpki.errors import Code, Refusal, SecmaceError
from vpki.formats.registry import FORMATS
from vpki.keys import jws
from vpki.period import DAY
from vpki.protocol.tickets import RevokedTickets
from vpki.revocation import Crl
from vpki.x509.identity import Role

# Numbers come from the time, but a burst of changes or a fast clock puts them ahead of it.
LEAD = 300
# Once one peer has helped, another that stays away is asked for so long.
_PATIENCE = 30 * DAY


@dataclass(slots=True)
class Outcome:
    """By the name of the restored authority."""

    revocations: Counter[str] = field(default_factory=Counter)
    tickets: Counter[str] = field(default_factory=Counter)
    sources: dict[str, list[str]] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)  # by the peer's id


def begin(backup_taken_at: int, now: int) -> None:
    """Inside the restore's transaction, so that a crash cannot make the node forget to ask."""
    for host in current_node().hosts():
        Authority.objects.filter(pk=host.pk).update(epoch=secrets.token_hex(8))
        Recovery.objects.filter(authority_id=host.pk).delete()
        Recovery.objects.create(
            authority_id=host.pk, restored_at=now, backup_taken_at=backup_taken_at
        )


def ask_peers(
    now: int, outcome: Outcome | None = None, *, only_the_unrecovered: bool = False
) -> Outcome:
    outcome = outcome or Outcome()
    recoveries = Recovery.objects.filter(abandoned=False)
    if only_the_unrecovered:
        recoveries = recoveries.filter(recovered_until=0)
    if not _unasked(recoveries, now):
        return outcome
    peers.refresh_directory(now)  # for the root's newer CRLs, and for peers' new keys
    with ThreadPoolExecutor(8) as pool:
        asked = [
            (host, peer, pool.submit(copies.ask_for_copies, host, peer, clock.now()))
            for host, peer in _unasked(recoveries, now)
        ]
        lists: list[tuple[bytes, str]] = []
        answered = []
        for host, peer, answer in asked:
            try:
                kept = answer.result()
            except SecmaceError as error:
                outcome.failures[peer.id] = f"{peer.name}: {error}"
                continue
            with suppress(Refusal):
                _take_entry(host, Listing.verify(kept.entry, host.directory.trust), clock.now())
            for document in kept.documents:
                if _own_list(host, document) is not None:
                    lists.append((document, peer.name))
                    continue
                with suppress(Refusal):  # such as the CRL of a key that the restore has lost
                    take(document, peer.name, clock.now(), outcome)
            answered.append((host, peer))
    # After every CRL: a list evicts the same vehicles, but does not say whose key was stolen.
    for document, source in lists:
        with suppress(Refusal):
            take(document, source, clock.now(), outcome)
    for host, peer in answered:
        recovery = Recovery.objects.filter(authority_id=host.pk)
        recovery.update(answered=[*recovery.get().answered, peer.id])
    return outcome


def take(document: bytes, source: str, now: int, outcome: Outcome) -> None:
    """A CRL, full or delta, or a list of revoked tickets."""
    now = timekeeping.present(now)
    for host in (host for host in current_node().hosts() if host.role is not Role.RA):
        before = outcome.revocations[host.name] + outcome.tickets[host.name]
        if (listed := _own_list(host, document)) is not None:
            outcome.tickets[host.name] += recover_tickets(host, listed.tickets, now)
        elif found := _own_crl(host, document):
            outcome.revocations[host.name] += _take_crl(host, *found, now)
        else:
            continue
        if source not in (sources := outcome.sources.setdefault(host.name, [])):
            sources.append(source)
        if new := outcome.revocations[host.name] + outcome.tickets[host.name] - before:
            detail = f"{new} from {source}"
            audit.record(host.name, "recovery", "revocations-recovered", host.name, detail, now)
        return
    detail = f"{source} is no CRL or list of revoked tickets that a key of this node signed"
    raise Refusal(Code.UNTRUSTED, detail)


def shorten_misdated_holds(now: int) -> None:
    """A restore by a clock that was ahead set its holds as far ahead."""
    for recovery in Recovery.objects.filter(restored_at__gt=now + clock.skew()):
        if timekeeping.is_behind(now):
            return
        for host in current_node().hosts():
            until = restore_hold.safe_from(host, now)
            if host.pk == recovery.authority_id and until < host.record.refuses_before:
                restore_hold.set_hold(host, until, "the clock was ahead", "recovery", now)
        Recovery.objects.filter(pk=recovery.pk).update(restored_at=now)


def _unasked(recoveries: QuerySet[Recovery], now: int) -> list[tuple[Host, Listing]]:
    hosts = {host.pk: host for host in current_node().hosts()}
    return [
        (host, peer)
        for recovery in recoveries.all()
        if (host := hosts.get(recovery.authority_id))
        if not recovery.recovered_until or timekeeping.mark(now) < recovery.restored_at + _PATIENCE
        for peer in copies.neighbours(host)
        if peer.id not in recovery.answered
    ]


def _own_list(host: Host, document: bytes) -> RevokedTickets | None:
    with suppress(Refusal):
        signed = jws.read(document.strip(), RevokedTickets)
        return signed.verify(host.listing.certificate(signed.key_id).public_key)
    return None


def _own_crl(host: Host, document: bytes) -> tuple[HostKey, Crl] | None:
    for key in host.keys.values():
        with suppress(Refusal):
            encoded = read_binary(document)
            return key, FORMATS[key.issuer.profile.format].read_crl(encoded, key.issuer)
    return None


def _take_crl(host: Host, key: HostKey, crl: Crl, now: int) -> int:
    recover = recover_ltcs if host.role is Role.LTCA else recover_pseudonyms
    recovered = recover(host, key, crls.unrecorded(key, crl.entries), now)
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


def _take_entry(host: Host, theirs: Listing, now: int) -> None:
    if theirs.id != host.id:
        return
    own = {certificate.key_id for certificate in host.listing.certificates}
    if lost := [c.der.hex() for c in theirs.live_certificates if c.key_id not in own]:
        Recovery.objects.filter(authority_id=host.pk).update(lost_keys=lost)
    if not theirs.revoked and theirs.entry.sequence > host.listing.entry.sequence:
        with reconfigure(now, lowest_sequence=theirs.entry.sequence + LEAD):
            pass
