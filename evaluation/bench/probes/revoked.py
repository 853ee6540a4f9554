"""PCAs with a day's revocations, and the messages of real vehicles under them."""

import os
import secrets
from collections.abc import Iterable

from authority import clock
from authority.models import Revocation
from authority.node import current_node
from authority.revocation import crls
from evaluation.bench.probes.vehicles import TimingTransport, new_vehicle
from pca.pieces import publishing
from vpki.formats.base import Pseudonym, serial_of
from vpki.formats.registry import FORMATS
from vpki.hashes import new_rnd
from vpki.keys import SoftwareKey
from vpki.period import DAY, Period

_LIFETIME = 60
_PAYLOAD_BYTES = 200  # a CAM


class Revoked:
    def __init__(self) -> None:
        self._transport = TimingTransport()
        self._keys: dict[str, list[tuple[Pseudonym, SoftwareKey]]] = {}

    def fill(self, name: str, count: int) -> None:
        """Revoke pseudonyms that are valid at random times of the coming day."""
        first = clock.now() // _LIFETIME * _LIFETIME
        starts = (first + secrets.randbelow(DAY // _LIFETIME) * _LIFETIME for _ in range(count))
        self._fill(name, starts, _LIFETIME)

    def fill_with_stock(self, name: str, cars: int, stock: int) -> None:
        """Revoke a pseudonym of each car for every slot of the stock."""
        now = clock.now()
        lifetime = current_node().authority("ltca").entry.policy_at(now).pseudonym_lifetime
        for _ in range(cars):
            self._fill(name, range(now - now % lifetime, now + stock, lifetime), lifetime)

    def _fill(self, name: str, starts: Iterable[int], lifetime: int) -> None:
        pca, now = current_node().authority(name), clock.now()
        key, hashed = pca.key_at(now), pca.entry.claims.profile.format != "x509"
        revocations = [
            Revocation(
                key_id=key.pk,
                serial=serial_of(new_rnd()),
                hashes=os.urandom(20) if hashed else b"",
                revoked_at=now,
                starts=start,
                expires=start + lifetime,
            )
            for start in starts
        ]
        crls.revoke(pca, revocations, now)

    def issue(self, name: str, vehicles: int, each: int) -> None:
        """Real pseudonyms from now on, and their keys. They are numbered in order of time."""
        now, signers = clock.now(), self._keys.setdefault(name, [])
        policy = current_node().authority("ltca").entry.policy_at(now)
        for vehicle in (new_vehicle(self._transport) for _ in range(vehicles)):
            for refill in policy.refills(Period(now, now + each * policy.pseudonym_lifetime), now):
                keys = [SoftwareKey.generate() for _ in range(refill.count)]
                signers += zip(vehicle.acquire(refill, pca=name, keys=keys), keys, strict=True)
        signers.sort(key=lambda signer: signer[0].period)

    def messages(self, name: str, signers: list[int], attach: bool) -> list[str]:
        """One from each of these pseudonyms, dated at its start. In hex."""
        return [
            FORMATS[pseudonym.format]
            .sign_message(
                pseudonym,
                key,
                os.urandom(_PAYLOAD_BYTES),
                pseudonym.period.start + 0.25,
                attach=attach,
            )
            .hex()
            for pseudonym, key in (self._keys[name][number] for number in signers)
        ]

    def revoke(self, name: str, number: int) -> None:
        pca, now, pseudonym = (
            current_node().authority(name),
            clock.now(),
            self._keys[name][number][0],
        )
        identifiers = FORMATS[pseudonym.format].crl_identifiers(pseudonym)
        revocation = Revocation(
            key_id=pca.key_at(now).pk,
            serial=pseudonym.serial,
            hashes=b"" if pseudonym.format == "x509" else b"".join(identifiers),
            revoked_at=now,
            starts=pseudonym.period.start,
            expires=pseudonym.period.end,
        )
        crls.revoke(pca, [revocation], now)

    def publish(self, name: str) -> None:
        pca = current_node().authority(name)
        crls.publish(pca.key_at(clock.now()), clock.now())
        publishing.publish_due(pca, clock.now())
