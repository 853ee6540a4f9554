from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization

from authority import clock
from authority.models import Revocation
from authority.node import current_node
from authority.revocation import crl_entries, crls
from evaluation.bench.measure import timed
from vpki.formats.base import serial_of
from vpki.hashes import new_rnd
from vpki.keys import as_private_key
from vpki.period import DAY, to_datetime


class Crls:
    def __init__(self, count: int) -> None:
        pca, now = current_node().authority("pca"), clock.now()
        self._pca, self._key = pca, pca.key_at(now)
        # Ten at a time, as the pseudonyms of one ticket are.
        self._revoked = [(serial_of(new_rnd()), now - number // 10) for number in range(count)]
        revocations = self._revocations(self._revoked, now)
        # A hundredth is new since the base, and so is in the delta that is built with each CRL.
        crls.revoke(pca, revocations[count // 100 :], now)
        base = crls.publish(self._key, now)
        crls.published(self._key).exclude(number__in=[base]).delete()
        crls.revoke(pca, revocations[: count // 100], now)

    def publish_cold(self) -> float:
        """As the first CRL of a process."""
        crl_entries.forget()
        return self.publish()

    def publish(self) -> float:
        """Each has ten entries that the last had not."""
        now: int = clock.now()
        self._revoked += (new := [(serial_of(new_rnd()), now) for _ in range(10)])
        crls.revoke(self._pca, self._revocations(new, now), now)
        elapsed = timed(lambda: crls.publish(self._key, clock.now()))
        assert crls.published(self._key).values_list("entries", flat=True)[0] == len(self._revoked)
        return elapsed

    def bare(self) -> float:
        revoked = [(int.from_bytes(serial), to_datetime(time)) for serial, time in self._revoked]
        start, end = to_datetime(clock.now()), to_datetime(clock.now() + DAY)

        def build() -> bytes:
            entries = [x509.RevokedCertificateBuilder(*entry).build() for entry in revoked]
            issuer = self._key.certificate.x509.subject
            builder = x509.CertificateRevocationListBuilder(issuer, start, end, [], entries)
            crl = builder.sign(as_private_key(self._key.signer), hashes.SHA256())
            return crl.public_bytes(serialization.Encoding.DER)

        return timed(build)

    def _revocations(self, revoked: list[tuple[bytes, int]], now: int) -> list[Revocation]:
        return [
            Revocation(key_id=self._key.pk, serial=serial, revoked_at=time, expires=now + DAY)
            for serial, time in revoked
        ]
