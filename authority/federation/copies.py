"""Keeping a copy of each peer's newest CRLs and list of revoked tickets, and giving them back."""

from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

from django.db.models import QuerySet

from authority.federation import peers
from authority.federation.authentication import own_pass
from authority.models import PeerCopy, Recovery
from authority.node import LocalAuthority, closure, current_node
from vpki.directory.entries import VerifiedEntry
from vpki.encoding import wire
from vpki.errors import BadAnswer, Code, Refusal, SecmaceError
from vpki.formats.registry import FORMATS
from vpki.hashes import digest
from vpki.keys import jws
from vpki.protocol.calls import call
from vpki.protocol.copies import CHECK_IN, EPOCH_HEADER, REVOKED_TICKETS, Copies
from vpki.protocol.tickets import RevokedTickets
from vpki.x509.identity import Role

_LIMIT = 64 * 2**20
# A restored peer may publish a shorter list before it has asked for the old one.
_EPOCHS_KEPT = 6
_CONFIRMED = "confirmed"


class Fetched(NamedTuple):
    path: str
    epoch: str
    version: str
    document: bytes


def neighbours(local: LocalAuthority) -> list[VerifiedEntry]:
    """On other nodes, and trusting it or trusted by it. Neighbours keep each other's copies."""
    own = current_node().own_entries
    return [
        peer
        for peer in local.directory.with_role(None)
        if peer.id not in own and (local.entry.trusts(peer) or peer.trusts(local.entry))
    ]


def unanswered(local: LocalAuthority) -> set[str]:
    """After going back: the ids of the neighbours that it still asks for their copies."""
    recovery = Recovery.objects.filter(authority_id=local.pk, abandoned=False).first()
    return {peer.id for peer in neighbours(local)} - {*recovery.answered} if recovery else set()


def fetch_ticket_list(
    ltca: VerifiedEntry, now: int, known: str = ""
) -> tuple[RevokedTickets, Fetched, str] | None:
    """With its ETag, or None if that is still `known`.

    It is verified, whatever its date: a copy is wanted most when a clock is wrong.
    """
    headers, limit = {"If-None-Match": known} if known else {}, RevokedTickets.LIMIT
    answer = call(peers.transport, ltca, REVOKED_TICKETS, now, headers=headers, limit=limit)
    if known and answer.status == 304:
        return None
    signed = jws.read(answer.body, RevokedTickets)
    listed = signed.verify(ltca.certificate(signed.key_id).public_key)
    if listed.iss != ltca.id:
        raise BadAnswer("its list of revoked tickets is another LTCA's")
    version = digest("revoked-tickets", wire.encode(listed.tickets)).hex()
    copy = Fetched(REVOKED_TICKETS, _epoch(answer.headers), version, answer.body)
    return listed, copy, answer.headers.get("etag", "")


def keep(peer: VerifiedEntry, fetched: Fetched) -> None:
    """If it is news, and from another node."""
    if peer.id in current_node().own_entries:
        return
    held = PeerCopy.objects.filter(peer=peer.id)
    versions = dict(held.order_by("pk").values_list("path", "version"))
    if versions.get(fetched.path) == fetched.version:
        return
    same, epoch = held.filter(path=fetched.path), fetched.epoch
    # A peer may have gone back and not know it yet, so the first since its check-in stays too.
    if CHECK_IN in versions:
        epoch = f"{epoch[:30]}+{min(same.count(), 2)}"
    fields = {"version": fetched.version, "document": fetched.document}
    if same.update_or_create(peer=peer.id, path=fetched.path, epoch=epoch, defaults=fields)[1]:
        oldest = list(same.order_by("-pk").values_list("pk", flat=True)[_EPOCHS_KEPT:])
        same.filter(pk__in=oldest).delete()


def keep_copies(now: int) -> dict[str, str]:
    """Returns why each peer that failed did."""
    # Following evictions fetches the lists of the LTCAs that an LTCA or PCA here trusts.
    issuers = [local for local in current_node().authorities() if local.role is not Role.RA]
    followed = {peer for local in issuers for peer in local.entry.claims.peers}
    wanted = {
        peer.id: (local, peer)
        for local in current_node().authorities()
        for peer in neighbours(local)
        if peer.role is not Role.RA
    }
    held = PeerCopy.objects.order_by("pk").values_list("peer", "path", "version")
    etags = {(peer, path): version for peer, path, version in held}
    failures = {}

    def fetch(local: LocalAuthority, peer: VerifiedEntry) -> list[Fetched]:
        fetched: list[Fetched] = []
        try:
            wanted = peer.role is Role.LTCA and peer.id not in followed
            if wanted and (tickets := fetch_ticket_list(peer, now)):
                fetched.append(tickets[1])
            fetched.extend(_fetch_crls(local, peer, etags, now))
        except SecmaceError as error:
            failures[peer.id] = f"{peer.name}: {error}"
        return fetched

    with ThreadPoolExecutor(8) as pool:
        for peer, future in [(x[1], pool.submit(fetch, *x)) for x in wanted.values()]:
            for each in future.result():
                keep(peer, each)
    return failures


def copies_for(owner: VerifiedEntry) -> Copies:
    return Copies(owner.jws, list(_of(owner).values_list("document", flat=True)))


def drop_older(owner: VerifiedEntry) -> None:
    """It has checked in, so its database has all that they say."""
    rows = list(_of(owner).values_list("pk", "path", "epoch"))
    newest = {path: pk for pk, path, _ in reversed(rows)}
    if any(epoch != _CONFIRMED for _, _, epoch in rows):
        _of(owner).filter(pk__in=[pk for pk, path, _ in rows if pk != newest[path]]).delete()
        _of(owner).filter(pk__in=newest.values()).update(epoch=_CONFIRMED)


def require_own_entry(local: LocalAuthority, ra: VerifiedEntry) -> None:
    """After going back: whether it had stopped trusting this RA, only another peer can say."""
    if current_node().closed and ra.id not in current_node().own_entries:
        others = {peer.id for peer in neighbours(local)} - {ra.id}
        answered = Recovery.objects.filter(authority_id=local.pk).values_list("answered", flat=True)
        if others and others.isdisjoint(answered.first() or ()):
            closure.require_open(f"{local.name} obeys no RA before a peer has answered")


def ask_for_copies(local: LocalAuthority, peer: VerifiedEntry, now: int) -> Copies:
    headers = own_pass(local, peer, now)
    answer = call(peers.transport, peer, "/v1/copies", now, headers=headers, limit=8 * _LIMIT)
    return wire.decode(answer.body, Copies, f"the answer of {peer.name}")


def _of(owner: VerifiedEntry) -> QuerySet[PeerCopy]:
    return PeerCopy.objects.filter(peer=owner.id).exclude(path=CHECK_IN).order_by("-pk")


def _fetch_crls(
    local: LocalAuthority, peer: VerifiedEntry, etags: dict[tuple[str, str], str], now: int
) -> Iterator[Fetched]:
    proof = own_pass(local, peer, now) if peer.claims.status_needs_pseudonym else {}
    for certificate in (c for c in peer.live_certificates if now in c.period):
        path = f"/v1/crl/{certificate.key_id}"
        headers = {**proof, "If-None-Match": etags.get((peer.id, path), '""')}
        try:
            answer = call(peers.transport, peer, path, now, headers=headers, limit=_LIMIT)
        except Refusal as refusal:
            if refusal.code == Code.NOT_FOUND:  # a key that a restore has lost
                continue
            raise
        if answer.status != 304:
            crl = FORMATS[peer.claims.profile.format].read_crl(
                answer.body, peer.issuer(certificate)
            )
            # Without an ETag it is the file that the peer saved for an outage, of whichever epoch.
            if crl.delta or not (etag := answer.headers.get("etag", "")):
                raise BadAnswer("it serves no current CRL")
            yield Fetched(path, _epoch(answer.headers), etag[:100], answer.body)


def _epoch(headers: Mapping[str, str]) -> str:
    return headers.get(EPOCH_HEADER.lower(), "")[:32]
