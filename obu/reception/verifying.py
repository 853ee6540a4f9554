"""Verifying messages, thousands a second, and with no waiting for the network."""

import threading
from collections import OrderedDict
from dataclasses import dataclass
from functools import lru_cache

from obu.clocks.watermark import show_clock
from obu.network.discovery import Discovery, Snapshot
from obu.network.link import Link
from obu.reception.strangers import explained
from obu.revocation import Revocation
from obu.revocation.updating import Revoked
from obu.store import Store
from vpki.directory import Directory
from vpki.errors import Code, Refusal, Unreachable
from vpki.formats.base import Message, Pseudonym
from vpki.formats.frozen import quick_constructor
from vpki.formats.registry import FORMATS, read_evidence, read_message
from vpki.its.certificates import decode_certificate
from vpki.its.regions import Bounds, Place
from vpki.its.verification import check_freshness
from vpki.profile import ORDINARY, Permission

MAX_AGE = 30.0
REMEMBERED_SIGNERS = 4096


@dataclass(frozen=True, slots=True)
class VerifiedMessage:
    payload: bytes
    time: float
    pseudonym: Pseudonym
    pca: str
    psid: int | None
    # The PCA's CRL is missing or overdue, so the pseudonym may be revoked all the same.
    crl_stale: bool
    # The directory has expired, so the PCA itself may be.
    directory_stale: bool
    location: Place | None = None  # IEEE 1609.2: `latitude` and `longitude`, in degrees
    kind: str = ORDINARY
    permissions: tuple[Permission, ...] = ()  # all that an IEEE 1609.2 pseudonym has
    region: Place | None = None  # in which a roadside station may speak
    region_unjudged: str = ""  # why the message may be from outside it


_verified = quick_constructor(VerifiedMessage)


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
    unlisted_in: Revoked | None = None


class Reception:
    def __init__(
        self, store: Store, link: Link, discovery: Discovery, revocation: Revocation
    ) -> None:
        self._store, self._link = store, link
        self._discovery, self._revocation = discovery, revocation
        # Only verified ones, so that forgeries cannot push the neighbours out.
        self._signers: OrderedDict[bytes, _Signer] = OrderedDict()
        self._lock = threading.Lock()

    def verify(self, encoded: bytes, max_age: float, given: bytes | None) -> VerifiedMessage:
        now, revision = self._link.clock(), self._store.recent_revision()
        if given is not None:
            self._verify_chain(read_evidence(given)[0], revision)
        try:
            message = read_message(encoded, self._look_up)  # its signature and its permission
            signer, snapshot = self._verify_chain(message.pseudonym, revision)
        except Refusal as refusal:
            raise explained(refusal, encoded) from None
        if directory_stale := self._discovery.is_stale(snapshot):
            self._discovery.refresh_soon(snapshot)
        self._check_time(message, now, max_age)
        revoked = self._revocation.revoked(signer.pca_id, signer.key_id, revision)
        if signer.unlisted_in is not revoked:
            if revoked.lists(message.pseudonym):
                raise Refusal(Code.REVOKED, f"{signer.pca} has revoked the pseudonym")
            signer.unlisted_in = revoked
        bounds = signer.bounds
        return _verified(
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
            *((bounds.narrowest, bounds.judge(message.location)) if bounds else ()),
        )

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

    def _look_up(self, reference: bytes) -> Pseudonym | None:
        known = self._signers.get(reference)
        return known.pseudonym if known else None

    def _verify_chain(self, pseudonym: Pseudonym, revision: int) -> tuple[_Signer, Snapshot]:
        snapshot = self._discovery.known(revision) or self._first_directory()
        reference = FORMATS[pseudonym.format].reference(pseudonym)
        signer = self._signers.get(reference)
        if not (
            signer
            and signer.directory is snapshot.directory
            and signer.pseudonym.encoded == pseudonym.encoded
        ):
            signer, snapshot = self._meet(pseudonym, snapshot)
        with self._lock:
            self._signers[reference] = signer
            self._signers.move_to_end(reference)
            if len(self._signers) > REMEMBERED_SIGNERS:
                self._signers.popitem(last=False)
        return signer, snapshot

    def _first_directory(self) -> Snapshot:
        snapshot = self._discovery.doubt(None)
        if snapshot is None:
            raise self._discovery.failure or Unreachable(
                "this unit has no directory yet, and is still waiting for one"
            )
        return snapshot

    def _meet(self, pseudonym: Pseudonym, snapshot: Snapshot) -> tuple[_Signer, Snapshot]:
        try:
            verified = snapshot.directory.verify_pseudonym(pseudonym)
        except Refusal as refusal:
            if refusal.code not in (Code.UNTRUSTED, Code.MALFORMED):  # a new key, or a new kind
                raise
            snapshot = self._discovery.doubt(snapshot) or snapshot
            verified = snapshot.directory.verify_pseudonym(pseudonym)
        pca, issuer, bounds = verified.pca, verified.issuer, None
        above = _regions_of(issuer.certificate.its_chain)
        if above or issuer.region:
            bounds = Bounds.of(
                [("the signer", issuer.region.place if issuer.region else None), *above]
            )
        names = pca.name, pca.id, issuer.certificate.key_id, issuer.kind
        return _Signer(pseudonym, snapshot.directory, *names, issuer.permissions, bounds), snapshot


@lru_cache(maxsize=256)
def _regions_of(chain: tuple[bytes, ...]) -> list[tuple[object, Place | None]]:
    return [(each, each.region) for each in map(decode_certificate, chain) if each.region]
