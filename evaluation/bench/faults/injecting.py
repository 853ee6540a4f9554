"""The faults. Most have an eviction in the middle, which must be in force once they have passed."""

import random
import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import NamedTuple

from cryptography import x509

from evaluation.bench.faults.site import POLICY, Site
from evaluation.bench.faults.traffic import Traffic, Vehicle
from evaluation.testbed import Node
from evaluation.testbed.postgres import Postgres
from evaluation.testbed.redis_server import RedisServer
from evaluation.testbed.waiting import GaveUp, wait_for
from vpki.errors import SecmaceError
from vpki.formats.base import Pseudonym
from vpki.formats.registry import read_pseudonym
from vpki.period import CLOCK_SKEW, DAY
from vpki.x509.certificates import serial_bytes
from vpki.x509.crl import read_crl

RECOVERY = 60  # seconds from the end of a fault until all must work again
_JUMPS = (100 * DAY, DAY, 600, -600, -DAY, -100 * DAY)


class Eviction(NamedTuple):
    at: int
    ltc: bytes  # its serial
    pseudonyms: list[Pseudonym]


class Injector:
    def __init__(self, site: Site, traffic: Traffic, chance: random.Random) -> None:
        self._site, self._traffic, self._chance = site, traffic, chance
        self.evictions: list[Eviction] = []
        self.recoveries: list[float] = []
        self.late: list[str] = []  # faults after which something stayed wrong
        self.looks = self.undone = 0  # at published revocations, and those found missing
        self.listed: set[bytes] = set()
        self.forgotten: list[tuple[float, float]] = []  # from a backup to its restore
        postgres = site.postgres
        self.faults: dict[str, Callable[[], None]] = {
            "kill": self._kill,
            "database-crash": lambda: self._crash_database(postgres),
            "database-frozen": lambda: self._endure(postgres.frozen(), 12),
            "no-standby": lambda: self._endure(
                postgres.set_to("synchronous_standby_names", "away"), 12
            ),
            "read-only": lambda: self._endure(
                postgres.set_to("default_transaction_read_only", "on"), 4
            ),
            "restore": self._restore,
            "wrong-database": self._wrong_database,
        }
        if cluster := site.cluster:
            self.faults["worker-crash"] = lambda: self._crash_database(
                chance.choice(cluster.workers)
            )
            self.faults["worker-frozen"] = lambda: self._endure(cluster.workers[0].frozen(), 12)
        if redis := site.redis:
            self.faults["redis-down"] = lambda: self._without_redis(_stopped(redis))
            self.faults["redis-frozen"] = lambda: self._without_redis(redis.frozen())
        if token := site.token:
            self.faults["token-hung"] = lambda: self._endure(token.hung(), 14)
        if site.clocks:
            self.faults["clock-jump"] = lambda: self._wrong_clock(restart=False)
            self.faults["clock-wrong-at-start"] = lambda: self._wrong_clock(restart=True)
        # It drives now, so that by its eviction at the end some of its pseudonyms are past.
        self._veteran = self._victim(int(time.time()))

    def inject(self, name: str) -> None:
        self.faults[name]()
        ended = time.monotonic()
        try:
            self._site.wait_until_ready(RECOVERY)
            self._await_revocations(RECOVERY - (time.monotonic() - ended))
            self._traffic.go_on_for(1)
        except GaveUp as error:
            self.late.append(f"{name}: {error}")
        self.recoveries.append(time.monotonic() - ended)

    def finish(self) -> None:
        self._evict(self._veteran)
        try:
            self._await_revocations(RECOVERY)
        except GaveUp as error:
            self.late.append(f"the last eviction: {error}")

    def _kill(self) -> None:
        name = self._chance.choice(list(self._site.nodes))
        self._evict(self._victim())
        self._site.kill(name)
        self._site.serve(name)

    def _crash_database(self, server: Postgres) -> None:
        self._evict(self._victim())
        server.stop()
        time.sleep(self._chance.uniform(0, 2))
        server.start()

    def _endure(self, fault: AbstractContextManager[None], seconds: int) -> None:
        self._evict(self._victim())
        self._await_revocations(RECOVERY)
        time.sleep(2)  # for the copy of the CRL in the node's home
        with fault:
            time.sleep(seconds)
            self._require_published()
            if not all(self._site.get(name, "/v1/health/live") for name in self._site.nodes):
                self.late.append("liveness failed while a service hung")

    def _without_redis(self, fault: AbstractContextManager[None]) -> None:
        with fault:
            self._evict(self._victim())
            try:
                self._await_revocations(RECOVERY)
            except GaveUp as error:
                self.late.append(f"without Redis: {error}")

    def _wrong_clock(self, *, restart: bool) -> None:
        site, victim = self._site, self._victim()
        names = self._chance.choice([["ltca"], ["pca"], list(site.nodes)])
        offset = self._chance.choice(_JUMPS)
        for name in names:
            site.clocks[name].set(offset)
            if restart:
                site.kill(name)
                site.serve(name)
        time.sleep(3)
        self._evict(victim)
        time.sleep(4)
        for name in names:
            site.clocks[name].set(0)
        time.sleep(2)

    def _restore(self) -> None:
        site, traffic = self._site, self._traffic
        name = self._chance.choice(["ltca", "pca"])
        backup, known, began = site.folder / f"{name}.backup", self._victim(), time.monotonic()
        site.nodes[name].run("backup", backup)
        for victim in (known, self._victim()):
            self._evict(victim)
        self._await_revocations(RECOVERY)
        self._await_copies(name)
        traffic.open.clear()
        try:
            node = site.kill(name)
            self.forgotten.append((began, time.monotonic()))
            old = node.environment["DATABASE_URL"].rpartition("/")[2]
            site.postgres.query(f"DROP DATABASE {old} WITH (FORCE)")
            node.log.rename(site.folder / f"{name}-{len(self.forgotten)}.log")
            shutil.rmtree(node.home)
            node.environment["DATABASE_URL"] = site.postgres.new_database()
            site.distribute(name)
            node.run("restore", backup)
            # The default hold would last for max_advance. This operator knows how far was asked.
            traffic.restores += 1
            traffic.first = traffic.furthest + POLICY.refill_interval
            seconds = traffic.furthest - int(time.time())
            node.run("hold", "set", name, "--seconds", seconds, "--reason", "nothing was later")
            site.serve(name)
            self._require_published()
            for each in site.nodes.values():  # or vehicles would find the longer hold listed
                each.run("sync")
        finally:
            traffic.open.set()

    def _wrong_database(self) -> None:
        nodes = self._site.nodes
        for database in ("", nodes["pca"].environment["DATABASE_URL"]):
            shell = Node(nodes["ltca"].home, {"DATABASE_URL": database})
            try:
                with suppress(SecmaceError):
                    shell.run("operator", "add", "intruder", "--superuser")
                    self.late.append("a command worked on the wrong database")
            finally:
                shell.close()

    def _victim(self, start: int | None = None) -> Vehicle:
        def enrol() -> Vehicle | None:
            with suppress(SecmaceError):
                return self._traffic.enrol(random.Random(self._chance.random()))
            return None

        vehicle = wait_for(enrol, "an enrolment", RECOVERY)
        self._traffic.acquire(vehicle, start or self._traffic.first)
        return vehicle

    def _evict(self, vehicle: Vehicle) -> None:
        at = int(time.time())
        self._site.nodes["ltca"].run(
            "vehicle", "revoke", vehicle.name, "--stolen", "--reason=trial"
        )
        ltc = serial_bytes(x509.load_der_x509_certificate(vehicle.unit.ltc))
        own = (d.pseudonyms for d in self._traffic.deliveries if d.vehicle == vehicle.name)
        held = [read_pseudonym(each) for each in {one for batch in own for one in batch}]
        self.evictions.append(Eviction(at, ltc, held))
        self._traffic.retire(vehicle)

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
        valid = (p for e in self.evictions for p in e.pseudonyms if p.period.end > time.time())
        return {*(pseudonym.serial for pseudonym in valid), *(e.ltc for e in self.evictions)}

    def _await_revocations(self, seconds: float) -> None:
        def in_force() -> bool:
            if (published := self._published()) is not None:
                self._note(published)
            return published is not None and published >= self._due()

        wait_for(in_force, "the evictions to reach the CRLs", seconds)

    def _require_published(self) -> None:
        self._note(self._published() or set())

    def _note(self, published: set[bytes]) -> None:
        once = self._due() & self.listed
        self.looks += len(once)
        self.undone += len(once - published)
        self.listed |= published

    def _await_copies(self, name: str) -> None:
        """A peer's copy may be some seconds old, and what it lacks a restore cannot recover."""
        listing = self._site.directory.find(name)
        wanted = {p.serial for p in self.evictions[-1].pseudonyms} if name == "pca" else None
        sql = f"SELECT document FROM authority_peercopy WHERE peer = '{listing.id}'"

        def copied() -> bool:
            rows = self._site.query("ra", f"{sql} AND path LIKE '/v1/crl%'")
            held = b"".join(bytes(row[0]) for row in rows)
            return all(serial in held for serial in wanted or [self.evictions[-1].ltc])

        wait_for(copied, "a peer to copy the CRL", RECOVERY)


@contextmanager
def _stopped(redis: RedisServer) -> Iterator[None]:
    redis.stop()
    try:
        yield
    finally:
        redis.start()
