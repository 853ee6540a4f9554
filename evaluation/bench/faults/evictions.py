"""Evicting vehicles, and watching that the CRLs come to list what they held, and keep it."""

import random
import time
from typing import NamedTuple

from cryptography import x509

from evaluation.bench.faults.cheating import Cheater
from evaluation.bench.faults.rules import Rule, Verdict
from evaluation.bench.faults.site import POLICY, Site
from evaluation.bench.faults.traffic import Traffic, Vehicle, persist
from evaluation.testbed.waiting import wait_for
from vpki.formats.base import Pseudonym
from vpki.formats.registry import read_pseudonym
from vpki.period import CLOCK_SKEW
from vpki.x509.certificates import serial_bytes
from vpki.x509.crl import read_crl

RECOVERY = 60  # seconds from the end of a fault until all must work again
_INTERVALS_DRIVEN = 10


class Eviction(NamedTuple):
    at: int
    ltcs: set[bytes]  # their serials
    pseudonyms: list[Pseudonym]


class Evictions:
    def __init__(self, site: Site, traffic: Traffic, verdict: Verdict, seed: int) -> None:
        self._site, self._traffic, self._verdict = site, traffic, verdict
        self._chance = random.Random(f"{seed} victims")
        self.made: list[Eviction] = []
        self.listed: set[bytes] = set()
        self._driving: Vehicle | None = None

    def victim(self, start: int | None = None, intervals: int = 1) -> Vehicle:
        chance = random.Random(self._chance.random())
        vehicle = persist(lambda: self._traffic.enrol(chance), "an enrolment")
        start = start or self._traffic.first
        for ahead in range(intervals):
            self._traffic.acquire(vehicle, start + ahead * POLICY.refill_interval)
        return vehicle

    def put_one_on_the_road(self) -> None:
        """For rule 8. It goes with the first eviction that finds one of its pseudonyms expired."""
        self._driving = self.victim(int(time.time()), _INTERVALS_DRIVEN)

    def evict(self, vehicle: Vehicle | None = None) -> None:
        vehicles, driving = [vehicle or self.victim()], self._driving
        if driving and any(p.period.end < time.time() - 2 for p in self._held(driving)):
            vehicles.append(driving)
            self._driving = None
        for each in vehicles:
            self.revoke(each, "revoke", "--stolen")
            self._traffic.retire(each)

    def revoke(self, vehicle: Vehicle | Cheater, verb: str, *options: str) -> None:
        at = int(time.time())
        self._site.nodes["ltca"].run("vehicle", verb, vehicle.name, "--reason=trial", *options)
        issued = self._traffic.record.ltcs.copy()
        own = (x509.load_der_x509_certificate(x) for x in issued if issued[x] == vehicle.name)
        self.made.append(Eviction(at, set(map(serial_bytes, own)), self._held(vehicle)))

    def wait(self, seconds: float | None = None) -> None:
        def in_force() -> bool:
            if (published := self._published()) is not None:
                self._note(published)
            return published is not None and published >= self._due()

        wait_for(in_force, "the evictions to reach the CRLs", seconds or RECOVERY)

    def require_published(self) -> None:
        self._note(self._published() or set())

    def wait_for_copies(self, name: str) -> None:
        """A peer's copy may be some seconds old, and what it lacks a restore cannot recover."""
        last, peer = self.made[-1], self._site.directory.find(name).id
        wanted = {p.serial for p in last.pseudonyms} if name == "pca" else last.ltcs
        sql = f"SELECT document FROM authority_peercopy WHERE peer = '{peer}'"

        def copied() -> bool:
            rows = self._site.query("ra", f"{sql} AND path LIKE '/v1/crl%'")
            held = b"".join(bytes(row[0]) for row in rows)
            return all(serial in held for serial in wanted & self._due())

        wait_for(copied, "a peer to copy the CRL", RECOVERY)

    def _held(self, vehicle: Vehicle | Cheater) -> list[Pseudonym]:
        own = (d.pseudonyms for d in self._traffic.record.deliveries if d.vehicle == vehicle.name)
        return [read_pseudonym(each) for each in {one for batch in own for one in batch}]

    def _published(self) -> set[bytes] | None:
        """What the CRLs list, if both are such as a vehicle accepts."""
        found: set[bytes] = set()
        for name in ("ltca", "pca"):
            if (encoded := self._site.get(name, "/v1/crl")) is None:
                return None
            crl = read_crl(encoded, self._site.directory.find(name).certificates[0].x509)
            if not crl.this_update - CLOCK_SKEW <= time.time() < crl.next_update:
                return None
            found |= {entry.identifier for entry in crl.entries}
        return found

    def _due(self) -> set[bytes]:
        valid = (p for e in self.made for p in e.pseudonyms if p.period.end > time.time())
        return {pseudonym.serial for pseudonym in valid}.union(*(e.ltcs for e in self.made))

    def _note(self, published: set[bytes]) -> None:
        once = self._due() & self.listed
        kept = (serial in published for serial in once)
        self._verdict.check_each(Rule.STAYS_REVOKED, kept, "an entry left its CRL")
        self.listed |= published
