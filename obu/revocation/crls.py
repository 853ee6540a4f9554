"""The whole CRL of one key of a PCA, and its delta."""

from msgspec.structs import replace

from obu.clocks.watermark import disagreement
from obu.network.link import Link, judging
from obu.revocation.downloads import Downloads
from obu.store import Store
from obu.store.records import KnownCrl
from vpki.directory.entries import VerifiedEntry
from vpki.errors import BadAnswer
from vpki.formats.base import Issuer
from vpki.formats.registry import FORMATS
from vpki.period import CLOCK_SKEW
from vpki.revocation import DELTA_WINDOW

MAX_CRL_BYTES = 64 * 1024 * 1024


class Crls:
    def __init__(self, store: Store, link: Link, downloads: Downloads) -> None:
        self._store, self._link, self._downloads = store, link, downloads

    def known(self, key_id: str) -> list[KnownCrl]:
        """The full CRL, and then its delta if there is one."""
        found = (self._store.get(KnownCrl, name) for name in (key_id, f"{key_id}/delta"))
        return [crl for crl in found if crl]

    def update(self, pca: VerifiedEntry, issuer: Issuer) -> None:
        key_id = issuer.certificate.key_id
        known = self.known(key_id)
        if known and not any(map(self._is_from_the_future, known)):
            delta = self._download(pca, issuer, f"{key_id}/delta")
            if _completes(delta, known[0]):
                self._keep(pca, delta, key_id)
                return
        self._keep(pca, self._download(pca, issuer, key_id), key_id)

    def _is_from_the_future(self, crl: KnownCrl) -> bool:
        return crl.this_update > self._link.now() + CLOCK_SKEW

    def _keep(self, pca: VerifiedEntry, crl: KnownCrl, key_id: str) -> None:
        with self._store.exclusive(), judging(pca):
            known = self.known(key_id)
            if known and crl.number < known[-1].number:
                if not self._is_from_the_future(known[-1]):
                    detail = f"its CRL went back from number {known[-1].number} to {crl.number}"
                    raise BadAnswer(detail)
                # A wrong clock gave that number. What was revoked then is still revoked.
                identifiers = crl.identifiers.union(*(old.identifiers for old in known))
                crl = replace(crl, identifiers=identifiers)
            if crl not in known:
                self._store.remember(crl, drop=known[1:])

    def _download(self, pca: VerifiedEntry, issuer: Issuer, name: str) -> KnownCrl:
        known = self.known(issuer.certificate.key_id)

        def read(body: bytes) -> KnownCrl:
            crl = FORMATS[issuer.profile.format].read_crl(body, issuer)
            if crl.delta != name.endswith("/delta"):
                raise BadAnswer("it gave a delta for a full CRL, or the reverse")
            if crl.this_update > (now := self._link.now()) + CLOCK_SKEW:
                clocks = disagreement(now, "the CRL", crl.this_update)
                raise BadAnswer(f"its CRL is dated in the future: {clocks}")
            listed = frozenset(entry.identifier for entry in crl.entries)
            return KnownCrl(name, crl.number, crl.this_update, crl.next_update, crl.base, listed)

        def is_fresh(crl: KnownCrl) -> bool:
            follows = all(crl.number >= old.number for old in known)
            return follows and crl.next_update >= self._link.now()

        return self._downloads.get(pca, f"/v1/crl/{name}", read, MAX_CRL_BYTES, is_fresh)


def _completes(delta: KnownCrl, full: KnownCrl) -> bool:
    if delta.base is not None:
        return full.number >= delta.base
    return delta.this_update - full.this_update <= DELTA_WINDOW
