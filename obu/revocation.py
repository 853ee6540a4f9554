"""Learning which pseudonyms are revoked: CRLs with their deltas, and OCSP."""

import secrets
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from obu.discovery import Discovery
from obu.link import Link, judging
from obu.records import KnownCrl
from obu.store import Store
from obu.wallet import Wallet
from vpki import ocsp
from vpki.directory import Directory, VerifiedPseudonym
from vpki.directory.listing import Listing
from vpki.errors import BadAnswer, Code, Refusal, SecmaceError
from vpki.formats.base import Issuer, Pseudonym
from vpki.formats.registry import FORMATS
from vpki.period import CLOCK_SKEW, show_time
from vpki.protocol.messages import StatusPass, new_nonce
from vpki.revocation import DELTA_WINDOW
from vpki.x509.identity import Role

OCSP_BATCH = 500
MAX_CRL_BYTES = 64 * 1024 * 1024


@dataclass(frozen=True, slots=True)
class CrlState:
    """What the vehicle knows of one key of a PCA. Without a CRL, the numbers are 0."""

    pca: str
    key_id: str
    number: int
    next_update: int
    entries: int
    stale: bool


class Revocation:
    def __init__(self, store: Store, link: Link, discovery: Discovery, wallet: Wallet) -> None:
        self._store, self._link, self._discovery, self._wallet = store, link, discovery, wallet

    def require_unlisted(self, verified: VerifiedPseudonym) -> None:
        identifiers = FORMATS[verified.pseudonym.format].crl_identifiers(verified.pseudonym)
        for crl in self._known(verified.issuer.certificate.key_id):
            if not crl.identifiers.isdisjoint(identifiers):
                raise Refusal(Code.REVOKED, f"{verified.pca.name} has revoked the pseudonym")

    def is_stale(self, key_id: str) -> bool:
        known = self._known(key_id)
        return not known or known[-1].next_update < self._link.now()

    def states(self, directory: Directory) -> list[CrlState]:
        states = []
        for pca, issuer in self._issuers(directory):
            key_id = issuer.certificate.key_id
            known = self._known(key_id)
            number, until = (known[-1].number, known[-1].next_update) if known else (0, 0)
            entries = len(frozenset().union(*(crl.identifiers for crl in known)))
            states.append(CrlState(pca.name, key_id, number, until, entries, self.is_stale(key_id)))
        return states

    def update(self) -> list[CrlState]:
        return self._discovery.using(self._update_all)

    def ask(self, pseudonyms: Sequence[Pseudonym]) -> list[ocsp.Status]:
        return self._discovery.using(lambda directory: self._ask(pseudonyms, directory))

    def _issuers(self, directory: Directory) -> list[tuple[Listing, Issuer]]:
        return [
            (pca, pca.issuer(certificate))
            for pca in directory.with_role(Role.PCA)
            for certificate in pca.live_certificates
            if self._link.now() in certificate.period
        ]

    def _known(self, key_id: str) -> list[KnownCrl]:
        """The full CRL, and then its delta if there is one."""
        found = (self._store.get(KnownCrl, name) for name in (key_id, f"{key_id}/delta"))
        return [crl for crl in found if crl]

    def _update_all(self, directory: Directory) -> list[CrlState]:
        failures = []
        for pca, issuer in self._issuers(directory):
            try:
                self._update(pca, issuer)
            except SecmaceError as error:  # one PCA must not hide the revocations of the others
                failures.append(error)
        if failures:
            raise failures[0]
        return self.states(directory)

    def _update(self, pca: Listing, issuer: Issuer) -> None:
        key_id = issuer.certificate.key_id
        if known := self._known(key_id):
            delta = self._download(pca, issuer, f"{key_id}/delta")
            if _completes(delta, known[0]):
                self._keep(pca, delta, key_id)
                return
        self._keep(pca, self._download(pca, issuer, key_id), key_id)

    def _keep(self, pca: Listing, crl: KnownCrl, key_id: str) -> None:
        with self._store.exclusive(), judging(pca):
            known = self._known(key_id)
            if known and crl.number < known[-1].number:
                raise BadAnswer(f"its CRL went back from number {known[-1].number} to {crl.number}")
            if crl not in known:
                self._store.commit(crl, drop=known[1:])

    def _download(self, pca: Listing, issuer: Issuer, name: str) -> KnownCrl:
        """Never conditional: an ETag or a date, echoed, would be a cookie that links pseudonyms."""
        response = self._link.call(pca, f"/v1/crl/{name}", self._pass_for(pca), limit=MAX_CRL_BYTES)
        with judging(pca):
            crl = FORMATS[issuer.profile.format].read_crl(response.body, issuer)
            if crl.delta != name.endswith("/delta"):
                raise BadAnswer("it gave a delta for a full CRL, or the reverse")
            if crl.this_update > self._link.now() + CLOCK_SKEW:
                raise BadAnswer(f"its CRL is dated in the future, {show_time(crl.this_update)}")
        identifiers = frozenset(entry.identifier for entry in crl.entries)
        return KnownCrl(name, crl.number, crl.this_update, crl.next_update, crl.base, identifiers)

    def _ask(self, pseudonyms: Sequence[Pseudonym], directory: Directory) -> list[ocsp.Status]:
        verified = [directory.verify_pseudonym(pseudonym) for pseudonym in pseudonyms]
        by_issuer = defaultdict(list)
        for position, one in enumerate(verified):
            by_issuer[one.issuer.certificate.key_id].append(position)
        statuses: dict[int, ocsp.Status] = {}
        for positions in by_issuer.values():
            for offset in range(0, len(positions), OCSP_BATCH):
                batch = positions[offset : offset + OCSP_BATCH]
                answers = self._ask_batch([verified[position] for position in batch])
                statuses.update(zip(batch, answers, strict=True))
        return [statuses[position] for position in range(len(verified))]

    def _ask_batch(self, batch: Sequence[VerifiedPseudonym]) -> list[ocsp.Status]:
        pca, issuer = batch[0].pca, batch[0].issuer.certificate.x509
        serials = [one.pseudonym.serial for one in batch]
        request = ocsp.build_request(serials, issuer, secrets.token_bytes(32))
        headers = {"Content-Type": "application/ocsp-request", **self._pass_for(pca)}
        response = self._link.call(pca, "/v1/ocsp", headers, request)
        with judging(pca):
            return ocsp.read_response(response.body, request, issuer, self._link.now(), CLOCK_SKEW)

    def _pass_for(self, pca: Listing) -> dict[str, str]:
        if not pca.entry.status_needs_pseudonym:
            return {}
        now = self._link.now()
        if self._wallet.at(now) is None:
            detail = f"{pca.name} answers only under a current pseudonym, and none is held"
            raise Refusal(Code.AUTHENTICATION_REQUIRED, detail)
        token = self._wallet.sign_request(
            lambda pseudonym: StatusPass(pseudonym, aud=pca.id, nonce=new_nonce(), time=now), now
        )
        return {"Authorization": f"Pseudonym {token}"}


def _completes(delta: KnownCrl, full: KnownCrl) -> bool:
    if delta.base is not None:
        return full.number >= delta.base
    return delta.this_update - full.this_update <= DELTA_WINDOW
