"""What the unit knows to be revoked, how fresh that is, and getting the news."""

from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

from obu.credentials.wallet import Wallet
from obu.network.discovery import Discovery
from obu.network.link import Link
from obu.revocation.crls import Crls
from obu.revocation.downloads import Downloads
from obu.revocation.pieces import Pieces
from obu.store import Store
from vpki.directory import Directory
from vpki.directory.entries import VerifiedEntry
from vpki.errors import BadAnswer, Code, Refusal, SecmaceError
from vpki.formats.base import Issuer, Pseudonym
from vpki.formats.registry import FORMATS
from vpki.period import CLOCK_SKEW
from vpki.protocol.crl_pieces import decode_piece, fingerprint
from vpki.x509.identity import Role


@dataclass(frozen=True, slots=True)
class CrlState:
    """What the vehicle knows of one key of a PCA. Without a CRL, the numbers are 0."""

    pca: str
    key_id: str
    number: int
    next_update: int
    entries: int
    stale: bool
    # If an update has just failed: why, and the code if that was a `Refusal`.
    error: str = ""
    code: str = ""


@dataclass(frozen=True, slots=True)
class Revoked:
    """All that is held for one key of a PCA."""

    identifiers: tuple[frozenset[bytes], ...]  # from its CRL and delta
    fingerprints: frozenset[bytes]  # from the PCA's pieces
    # For either source: its number, and the times between which it lists all that is revoked.
    updates: tuple[tuple[int, int, int], ...]

    def lists(self, pseudonym: Pseudonym) -> bool:
        if not (self.fingerprints or any(self.identifiers)):
            return False
        names = FORMATS[pseudonym.format].crl_identifiers(pseudonym)
        for listed in self.identifiers:
            if not listed.isdisjoint(names):
                return True
        return fingerprint(names) in self.fingerprints

    def is_stale(self, now: float) -> bool:
        for _, start, end in self.updates:  # noqa: SIM110 (it runs for every message)
            if start - CLOCK_SKEW <= now < end + 1:
                return False
        return True


class Revocation:
    def __init__(self, store: Store, link: Link, discovery: Discovery, wallet: Wallet) -> None:
        self._store, self._link, self._discovery, self._wallet = store, link, discovery, wallet
        downloads = Downloads(link, wallet)
        self._crls, self._pieces = Crls(store, link, downloads), Pieces(store, link, downloads)
        self._held: dict[str, tuple[int, Revoked]] = {}  # with the store's revision then

    def revoked(self, pca_id: str, key_id: str, revision: int) -> Revoked:
        held = self._held.get(key_id)
        if held is None or held[0] != revision:
            crls, (head, pieces) = self._crls.known(key_id), self._pieces.known(pca_id)
            revoked = Revoked(
                tuple(crl.identifiers for crl in crls),
                _fingerprints(tuple(piece.body for piece in pieces)),
                tuple((x.number, x.this_update, x.next_update) for x in (*crls[-1:], head) if x),
            )
            self._held[key_id] = held = revision, revoked
        return held[1]

    def states(
        self, directory: Directory, failures: dict[str, SecmaceError] | None = None
    ) -> list[CrlState]:
        states, now = [], self._link.now()
        for pca, issuer in self._issuers(directory):
            key_id = issuer.certificate.key_id
            known = self.revoked(pca.id, key_id, self._store.revision())
            number, _, until = max(
                known.updates,
                key=lambda update: (update[1] <= now + CLOCK_SKEW, update[2]),
                default=(0, 0, 0),
            )
            entries = max(len(frozenset().union(*known.identifiers)), len(known.fingerprints))
            failure = (failures or {}).get(key_id)
            error = str(failure or ""), failure.code if isinstance(failure, Refusal) else ""
            stale = known.is_stale(now)
            states.append(CrlState(pca.name, key_id, number, until, entries, stale, *error))
        return states

    def update(self, *, pieces: bool = False) -> tuple[list[CrlState], list[SecmaceError]]:
        """One PCA or key that fails must not hide the revocations of the others."""
        old = self._discovery.current()
        directory, failures = old.directory, self._update_all(old.directory, pieces)
        if any(isinstance(error, Refusal | BadAnswer) for error in failures.values()):
            self._discovery.look_again()  # its keys may have changed
            new = self._discovery.at_hand()
            if set(new.record.entries) != set(old.record.entries):
                directory, failures = new.directory, self._update_all(new.directory, pieces)
        self._look_for_own(directory)
        return self.states(directory, failures), list(failures.values())

    def _issuers(self, directory: Directory) -> list[tuple[VerifiedEntry, Issuer]]:
        # By the watermark as well, or a wrong clock would show no PCA at all.
        times = self._link.now(), self._link.watermark.record().time
        return [
            (pca, pca.issuer(certificate))
            for pca in directory.with_role(Role.PCA)
            for certificate in pca.live_certificates
            if any(time in certificate.period for time in times)
        ]

    def _update_all(self, directory: Directory, pieces: bool) -> dict[str, SecmaceError]:
        """Returns the failures, by the id of the key."""
        failures: dict[str, SecmaceError] = {}
        issuers = self._issuers(directory)
        for pca in {pca.id: pca for pca, _ in issuers}.values():
            keys = {x.certificate.key_id: x for owner, x in issuers if owner is pca}
            try:
                if pieces and self._pieces.update(pca):
                    continue
            except SecmaceError as error:
                failures |= dict.fromkeys(keys, error)
                continue
            for key_id, issuer in keys.items():
                try:
                    self._crls.update(pca, issuer)
                except SecmaceError as error:
                    failures[key_id] = error
        return failures

    def _look_for_own(self, directory: Directory) -> None:
        """Others would refuse whatever the vehicle signs under a pseudonym that is listed."""
        revision = self._store.revision()
        by_issuer = {}
        for pca, issuer in self._issuers(directory):
            with suppress(Refusal):  # a faulty profile
                reference = FORMATS[issuer.profile.format].issuer_reference(issuer)
                by_issuer[reference] = self.revoked(pca.id, issuer.certificate.key_id, revision)
        self._wallet.give_up(
            lambda own: (
                own.issuer_reference in by_issuer and by_issuer[own.issuer_reference].lists(own)
            )
        )


@lru_cache(maxsize=64)
def _fingerprints(pieces: tuple[bytes, ...]) -> frozenset[bytes]:
    return decode_piece(b"".join(pieces))


def is_lost_key(error: SecmaceError) -> bool:
    """A PCA that was restored from a backup may have forgotten a key. No retry cures that."""
    return isinstance(error, Refusal) and error.code == Code.NOT_FOUND
