"""Real OBUs that keep acquiring, copies of them that cheat, and a record of all that they got."""

import json
import random
import secrets
import shutil
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, Self

from evaluation.bench.faults.site import POLICY, Site
from evaluation.testbed.waiting import GaveUp, wait_for
from obu import Obu
from vpki.encoding import wire
from vpki.errors import SecmaceError, Unreachable
from vpki.period import Period
from vpki.protocol.messages import PseudonymAnswer, PseudonymRequest
from vpki.transport import HttpsTransport, Response

ID_PREFIX = "FAULTS-"
PATIENCE = 150  # seconds for one acquisition: the longest fault, and a minute to recover
_DRIVERS = 3
_INTERVALS_EACH = 40
_LOST, _CHEATS = 0.02, 0.03
_SILENCE = 15  # a server has 8 s to answer or refuse


class Delivery(NamedTuple):
    vehicle: str
    ticket: str
    pseudonyms: tuple[bytes, ...]
    at: float  # monotonic


@dataclass(eq=False)
class Vehicle:
    name: str
    unit: Obu
    tap: "Tap"
    spare: Path  # its store as it was after enrolment
    restores: int  # of any node, before it enrolled
    held: list[Period] = field(default_factory=list)


class Tap(HttpsTransport):
    """Notes what a PCA sent, even if it then loses the answer."""

    def __init__(self, traffic: "Traffic", vehicle: str, chance: random.Random) -> None:
        super().__init__(_SILENCE)
        self._traffic, self._vehicle, self._chance = traffic, vehicle, chance
        self.last_spend: tuple[str, dict[str, Any]] | None = None

    def request(self, method: str, url: str, **options: Any) -> Response:
        began, traffic = time.monotonic(), self._traffic
        try:
            answer = super().request(method, url, **options)
        finally:
            traffic.count("requests")
            traffic.count("unanswered", time.monotonic() - began >= _SILENCE)
        if method == "POST" and answer.status == 200:
            if url.endswith("/v1/pseudonyms"):
                ticket = wire.decode(options["body"], PseudonymRequest, "the request").ticket
                issued = wire.decode(answer.body, PseudonymAnswer, "the answer").pseudonyms
                got = tuple(each.certificate for each in issued)
                traffic.deliveries.append(Delivery(self._vehicle, ticket, got, time.monotonic()))
                self.last_spend = url, options
            if self._chance.random() < _LOST:
                traffic.count("answers_lost")
                raise Unreachable("the answer was lost")
        return answer


class Traffic:
    def __init__(self, site: Site, seed: int) -> None:
        self._site, self._seed = site, seed
        self.deliveries: list[Delivery] = []
        self.stranded: list[str] = []
        self.restores = 0
        # New vehicles begin here, and nothing later than `furthest` has been asked for.
        self.first = self.furthest = POLICY.cell(int(time.time()) + 3600).start
        self.tally = Counter[str]()
        self._lock, self._stop = threading.Lock(), threading.Event()
        self.open = threading.Event()  # cleared while a restored node's hold is being set

    def __enter__(self) -> Self:
        self.open.set()
        self._pool = ThreadPoolExecutor(_DRIVERS)
        self._drivers = [self._pool.submit(self._drive, number) for number in range(_DRIVERS)]
        return self

    def __exit__(self, error: object, *_: object) -> None:
        self._stop.set()
        self.open.set()
        self._pool.shutdown()
        for driver in () if error else self._drivers:
            driver.result()

    @property
    def acquisitions(self) -> int:
        return self.tally["acquisitions"]

    def count(self, name: str, amount: int = 1) -> None:
        with self._lock:
            self.tally[name] += amount

    def counts(self) -> dict[str, int]:
        pseudonyms = {each for delivery in self.deliveries for each in delivery.pseudonyms}
        return {**dict(sorted(self.tally.items())), "pseudonyms": len(pseudonyms)}

    def go_on_for(self, acquisitions: int) -> None:
        goal = self.acquisitions + acquisitions
        while (before := self.acquisitions) < goal:
            wait_for(lambda: self._has_passed(before), "the next acquisition", PATIENCE)

    def enrol(self, chance: random.Random) -> Vehicle:
        site, name, restores = self._site, ID_PREFIX + secrets.token_hex(6).upper(), self.restores
        token = site.deployment.register("ltca", name)
        home, tap = site.folder / "units" / name, Tap(self, name, chance)
        with Obu.create(home, site.root, site.deployment.urls["ltca"], transport=tap) as unit:
            for attempts_left in (2, 1, 0):
                try:
                    unit.enrol(token)
                    break
                except Unreachable:
                    if not attempts_left:
                        raise
        spare = Path(shutil.copytree(home, home.with_name(f"{name}-spare")))
        self.count("vehicles")
        return Vehicle(name, Obu.open(home, transport=tap), tap, spare, restores)

    def acquire(self, vehicle: Vehicle, start: int) -> bool:
        """False if a restore or the end of the run came in between."""
        cell, cause = POLICY.cell(start), ""

        def attempt() -> bool:
            nonlocal cause
            self.open.wait()
            with self._lock:
                if vehicle.restores != self.restores or self._stop.is_set():
                    return True
                self.furthest = max(self.furthest, cell.end)
            try:
                vehicle.unit.fetch(cell)
            except SecmaceError as error:
                cause = str(error)
                self.count("retries")
                return False
            vehicle.held.append(cell)
            return True

        try:
            wait_for(attempt, "pseudonyms", PATIENCE)
        except GaveUp:
            self.stranded.append(cause)
        done = vehicle.held[-1:] == [cell]
        self.count("acquisitions", done)
        return done

    def cheat(self, vehicle: Vehicle, chance: random.Random) -> None:
        """A copy of the unit asks for a time that is taken, and a spent ticket is sent again."""
        copy = Path(shutil.copytree(vehicle.spare, vehicle.spare.with_suffix(".copy")))
        with suppress(SecmaceError), Obu.open(copy, transport=vehicle.tap) as twin:
            twin.fetch(chance.choice(vehicle.held))
        shutil.rmtree(copy)
        if spend := vehicle.tap.last_spend:
            request = json.loads(spend[1]["body"])
            request |= {"keys": request["keys"][::-1], "time": int(time.time())}
            with suppress(SecmaceError):
                options = spend[1] | {"body": json.dumps(request).encode()}
                vehicle.tap.request("POST", spend[0], **options)
        self.count("attempts_to_cheat", 2)

    def retire(self, vehicle: Vehicle) -> None:
        vehicle.unit.close()
        for home in (vehicle.spare, vehicle.spare.with_name(vehicle.name)):
            shutil.rmtree(home)

    def _has_passed(self, acquisitions: int) -> bool:
        for driver in self._drivers:
            if driver.done():
                driver.result()
        return self.acquisitions > acquisitions

    def _drive(self, number: int) -> None:
        chance = random.Random(f"{self._seed} {number}")
        while self.open.wait() and not self._stop.is_set():
            try:
                vehicle = self.enrol(chance)
            except SecmaceError:
                self._stop.wait(0.5)
                continue
            first = self.first
            for ahead in range(_INTERVALS_EACH):
                acquired = self.acquire(vehicle, first + ahead * POLICY.refill_interval)
                if vehicle.held and (not acquired or chance.random() < _CHEATS):
                    self.cheat(vehicle, chance)
                if not acquired:
                    self.count("cut_short_by_a_restore", vehicle.restores != self.restores)
                    break
            self.retire(vehicle)
