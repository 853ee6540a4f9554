"""Verifying messages, thousands a second, and with no waiting for the network."""

import threading
from collections import OrderedDict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

from obu.clocks.watermark import show_clock
from obu.network.discovery import Discovery, Snapshot
from obu.network.link import Link
from obu.reception.other_roots import OtherRoots, OtherVerifier, read_with_signer
from obu.reception.strangers import explained
from obu.reception.verified import VerifiedMessage as VerifiedMessage
from obu.reception.verified import new_verified
from obu.revocation import Revocation
from obu.revocation.updating import Revoked
from obu.store import Store
from vpki.directory import Directory
from vpki.errors import Code, Refusal, Unreachable
from vpki.formats.base import Message, Pseudonym
from vpki.formats.registry import FORMATS, read_evidence, read_message
from vpki.its.certificates import decode_certificate
from vpki.its.headers import DENM, check_header
from vpki.its.messages import SignedData
from vpki.its.regions import Bounds, Place
from vpki.its.verification import Verifier, check_expiry, check_freshness
from vpki.profile import Permission
from vpki.x509.identity import Role

MAX_AGE = 30.0
REMEMBERED_SIGNERS = 4096
_DIGEST = slice(-74, -66)  # before a signature of 256 bits, if the message has one


@dataclass(slots=True)
class _Signer:
    pseudonym: Pseudonym
    directory: Directory  # under which it was verified
    pca: str
    pca_id: str
    key_id: str
    kind: str
    permissions: tuple[Permission, ...]
    bounds: Bounds | None
    digest: bytes
    unlisted_in: Revoked | None = None


class Reception:
    def __init__(
        self,
        store: Store,
        link: Link,
        discovery: Discovery,
        revocation: Revocation,
        others: OtherRoots,
    ) -> None:
        self._store, self._link, self._others = store, link, others
        self._discovery, self._revocation = discovery, revocation
        # Only verified ones, so that forgeries cannot push the neighbours out.
        self._signers: OrderedDict[bytes, _Signer] = OrderedDict()
        self._lock = threading.Lock()

    def verify(
        self, encoded: bytes, max_age: float, given: bytes | None = None, *, wait: bool = True
    ) -> VerifiedMessage:
        """Without `wait`, an unknown issuer is refused at once, and looked for meanwhile."""
        now, revision = self._link.clock(), self._store.recent_revision()
        others = self._others.verifier(revision)
        if others and (data := self._foreign(others, encoded, given, revision)):
            return others.verify(data, now, max_age)
        if given is not None:
            self._verify_chain(read_evidence(given)[0], revision, wait)
        try:
            message = read_message(encoded, self._look_up)  # its signature and its permission
            signer, snapshot = self._verify_chain(message.pseudonym, revision, wait)
        except Refusal as refusal:
            raise explained(refusal, encoded) from None
        if message.psid == DENM or message.extras:
            check_header(message.psid or 0, message.location, not message.by_digest, message.extras)
            if others:
                others.verifier.take_offer(message.extras)
        if directory_stale := self._discovery.is_stale(snapshot):
            self._discovery.refresh_soon(snapshot)
        self._check_time(message, now, max_age)
        revoked = self._revocation.revoked(signer.pca_id, signer.key_id, revision)
        if signer.unlisted_in is not revoked:
            if revoked.lists(message.pseudonym):
                raise Refusal(Code.REVOKED, f"{signer.pca} has revoked the pseudonym")
            signer.unlisted_in = revoked
        bounds = signer.bounds
        return new_verified(
            message.payload,
            message.time,
            message.pseudonym,
            signer.pca,
            message.psid,
            revoked.is_stale(now),
            directory_stale,
            message.location,
            signer.kind,
            signer.permissions,
            bounds and bounds.narrowest,
            bounds.judge(message.location) if bounds else "",
            signer.digest,
            message.extras,
        )

    def authorities(self) -> Mapping[bytes, bytes]:
        """The CAs' certificates that it could give a neighbour, by their HashedId3."""
        revision = self._store.recent_revision()
        snapshot, others = self._discovery.known(revision), self._others.verifier(revision)
        verifier = others and others.verifier
        return _by_short_id(snapshot and snapshot.directory, verifier, verifier and verifier.learnt)

    def _foreign(
        self, others: OtherVerifier, encoded: bytes, given: bytes | None, revision: int
    ) -> SignedData | None:
        """The message, if it is for the other roots to judge. Our directory comes first, so that
        a list which has our own root cannot get a pseudonym past its PCA's CRL.
        """
        if encoded[_DIGEST] in self._signers:
            return None
        try:
            data = read_with_signer(encoded, given)
        except Refusal:
            return None
        snapshot, carried = self._discovery.known(revision), data.certificates
        own = snapshot and carried and snapshot.directory.has_issuer(carried[0].issuer_id or b"")
        return data if others.verifier.knows(data) and not own else None

    def _check_time(self, message: Message, now: float, max_age: float) -> None:
        period = message.pseudonym.period
        if not period.start <= message.time < period.end:
            detail = f"the message was not generated while its pseudonym was valid, in {period}"
            raise Refusal(Code.EXPIRED, detail)
        try:
            check_freshness(message.time, message.expires, now, max_age)
        except Refusal as refusal:
            clock = self._link.watermark.doubt() or f"this unit's clock shows {show_clock(now)}"
            raise Refusal(refusal.code, f"{refusal}; {clock}") from None
        if message.expires:
            check_expiry(message.expires, period.end)

    def _look_up(self, reference: bytes) -> Pseudonym | None:
        known = self._signers.get(reference)
        return known.pseudonym if known else None

    def _verify_chain(
        self, pseudonym: Pseudonym, revision: int, wait: bool
    ) -> tuple[_Signer, Snapshot]:
        snapshot = self._discovery.known(revision) or self._first_directory(wait)
        reference = FORMATS[pseudonym.format].reference(pseudonym)
        signer = self._signers.get(reference)
        if not (
            signer
            and signer.directory is snapshot.directory
            and signer.pseudonym.encoded == pseudonym.encoded
        ):
            signer, snapshot = self._meet(pseudonym, snapshot, wait)
        with self._lock:
            self._signers[reference] = signer
            self._signers.move_to_end(reference)
            if len(self._signers) > REMEMBERED_SIGNERS:
                self._signers.popitem(last=False)
        return signer, snapshot

    def _first_directory(self, wait: bool) -> Snapshot:
        snapshot = self._discovery.doubt(None, wait=wait)
        if snapshot is None:
            raise self._discovery.failure or Unreachable(
                "this unit has no directory yet, and is still waiting for one"
            )
        return snapshot

    def _meet(
        self, pseudonym: Pseudonym, snapshot: Snapshot, wait: bool
    ) -> tuple[_Signer, Snapshot]:
        try:
            verified = snapshot.directory.verify_pseudonym(pseudonym)
        except Refusal as refusal:
            if refusal.code not in (Code.UNTRUSTED, Code.MALFORMED):  # a new key, or a new kind
                raise
            snapshot = self._discovery.doubt(snapshot, wait=wait) or snapshot
            verified = snapshot.directory.verify_pseudonym(pseudonym)
        pca, issuer, bounds = verified.pca, verified.issuer, None
        above = _regions_of(issuer.certificate.its_chain)
        if above or issuer.region:
            bounds = Bounds.of(
                [("the signer", issuer.region.place if issuer.region else None), *above]
            )
        names = pca.name, pca.id, issuer.certificate.key_id, issuer.kind
        digest = FORMATS[pseudonym.format].reference(pseudonym)[-8:]
        signer = _Signer(pseudonym, snapshot.directory, *names, issuer.permissions, bounds, digest)
        return signer, snapshot


@lru_cache(maxsize=256)
def _regions_of(chain: tuple[bytes, ...]) -> list[tuple[object, Place | None]]:
    return [(each, each.region) for each in map(decode_certificate, chain) if each.region]


@lru_cache(maxsize=4)
def _by_short_id(
    ours: Directory | None, others: Verifier | None, _learnt: object
) -> dict[bytes, bytes]:
    pcas = ours.with_role(Role.PCA) if ours else []
    own = (key.its_chain[0] for pca in pcas for key in pca.live_certificates if key.its_chain)
    every = [*(others.authorities() if others else ()), *map(decode_certificate, own)]
    return {each.id[-3:]: each.encoded for each in every if each.issuer_id}
