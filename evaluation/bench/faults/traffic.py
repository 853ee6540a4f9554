"""Real OBUs that keep acquiring, and copies of them that cheat."""

import random
import secrets
import shutil
import threading
import time
from base64 import b32encode
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self, TypeVar

from evaluation.bench.faults import cheating
from evaluation.bench.faults.site import POLICY, Site
from evaluation.bench.faults.wiretap import Record, Tap
from evaluation.testbed.waiting import GaveUp, wait_for
from obu import Obu
from vpki.errors import SecmaceError, Unreachable
from vpki.period import Period

T = TypeVar("T")

ID_PREFIX = "FAULTS-"
PATIENCE = 150  # seconds for one acquisition: the longest fault, and a minute to recover
INTERVALS_EACH = 40
_DRIVERS = 5
_CHEATS = 0.03
_LEAD = 1800  # so that an evicted vehicle's pseudonyms stay to be looked for


@dataclass(eq=False)
class Vehicle:
    name: str
    unit: Obu
    tap: Tap
    spare: Path  # its store as it was after enrolment
    restores: int  # of any node, before it enrolled
    held: list[Period] = field(default_factory=list)


def persist(action: Callable[[], T], what: str) -> T:
    """Repeat it until no authority refuses. `GaveUp` names the last refusal."""
    cause = ""

    def attempt() -> list[T]:
        nonlocal cause
        try:
            return [action()]
        except SecmaceError as error:
            cause = str(error)
            return []

    try:
        return wait_for(attempt, what, PATIENCE)[0]
    except GaveUp as error:
        raise GaveUp(f"{error}: {cause}") from None


class Traffic:
    def __init__(self, site: Site, seed: int, pause: float = 0) -> None:
        """`pause` is that of each vehicle between its acquisitions."""
        self._site, self._seed, self._pause = site, seed, pause
        self.record = Record()
        self.stranded: list[str] = []
        self.held_until = self._restores = 0
        self._stop, self._open = threading.Event(), threading.Event()

    def __enter__(self) -> Self:
        self._open.set()
        self._pool = ThreadPoolExecutor(_DRIVERS)
        self._drivers = [self._pool.submit(self._drive, number) for number in range(_DRIVERS)]
        return self

    def __exit__(self, error: object, *_: object) -> None:
        self._stop.set()
        self._open.set()
        self._pool.shutdown()
        for driver in () if error else self._drivers:
            driver.result()

    @property
    def acquisitions(self) -> int:
        return self.record.tally["acquisitions"]

    @property
    def first(self) -> int:
        """Where a new vehicle's stock begins."""
        return POLICY.cell(max(self.held_until, int(time.time()) + _LEAD)).end

    def counts(self) -> dict[str, int]:
        pseudonyms = {each for delivery in self.record.deliveries for each in delivery.pseudonyms}
        return {**dict(sorted(self.record.tally.items())), "pseudonyms": len(pseudonyms)}

    def go_on_for(self, acquisitions: int) -> None:
        goal = self.acquisitions + acquisitions
        while (before := self.acquisitions) < goal:
            wait_for(lambda: self._has_passed(before), "the next acquisition", PATIENCE)

    @contextmanager
    def starting_over(self) -> Iterator[None]:
        """While a node goes back in time. Its hold covers all that today's vehicles want."""
        self._open.clear()
        try:
            yield
        finally:
            self._restores += 1
            self._open.set()

    def enrol(self, chance: random.Random) -> Vehicle:
        site, restores, (name, token) = self._site, self._restores, self._register()
        home, tap = site.units / name, Tap(self.record, name, chance)
        with Obu.create(home, site.root, site.deployment.urls["ltca"], transport=tap) as unit:
            for attempts_left in (2, 1, 0):
                try:
                    unit.enrol(token)
                    break
                except Unreachable:
                    if not attempts_left:
                        raise
        spare = Path(shutil.copytree(home, home.with_name(f"{name}-spare")))
        self.record.count("vehicles")
        return Vehicle(name, Obu.open(home, transport=tap), tap, spare, restores)

    def cheater(self) -> cheating.Cheater:
        def enrol() -> cheating.Cheater:
            name, token = self._register()
            return cheating.Cheater(self._site, Tap(self.record, name), name, token)

        return persist(enrol, "an enrolment")

    def acquire(self, vehicle: Vehicle, start: int) -> bool:
        """False if a restore or the end of the run came in between."""
        cell = POLICY.cell(start)

        def attempt() -> bool:
            self._open.wait()
            if vehicle.restores != self._restores or self._stop.is_set():
                return False
            try:
                vehicle.unit.fetch(cell)
            except SecmaceError:
                self.record.count("retries")
                raise
            vehicle.held.append(cell)
            self.record.count("acquisitions")
            return True

        try:
            return persist(attempt, "pseudonyms")
        except GaveUp as error:
            self.stranded.append(str(error))
            return False

    def cheat(self, vehicle: Vehicle, chance: random.Random) -> None:
        """A copy of the unit asks for a time that is taken, and a spent ticket is sent again."""
        copy = Path(shutil.copytree(vehicle.spare, vehicle.spare.with_suffix(".copy")))
        with suppress(SecmaceError), Obu.open(copy, transport=vehicle.tap) as twin:
            twin.fetch(chance.choice(vehicle.held))
        shutil.rmtree(copy)
        self.record.count("attempts_to_cheat")
        self.spend_again(vehicle.tap)

    def spend_again(self, tap: Tap) -> None:
        if request := tap.last_spend:
            for flipped in (False, True):
                with suppress(SecmaceError):
                    cheating.spend_again(self._site, tap, request, flipped=flipped)
                self.record.count("attempts_to_cheat")

    def retire(self, vehicle: Vehicle) -> None:
        vehicle.unit.close()
        for home in (vehicle.spare, vehicle.spare.with_name(vehicle.name)):
            shutil.rmtree(home)

    def _register(self) -> tuple[str, str]:
        name = ID_PREFIX + b32encode(secrets.token_bytes(10)).decode()
        token = self.record.enrolment_tokens[name] = self._site.deployment.register("ltca", name)
        return name, token

    def _has_passed(self, acquisitions: int) -> bool:
        for driver in self._drivers:
            if driver.done():
                driver.result()
        return self.acquisitions > acquisitions

    def _drive(self, number: int) -> None:
        chance = random.Random(f"{self._seed} {number}")
        lost = {"tickets", "pseudonyms"}  # so that even the shortest run loses both answers
        while self._open.wait() and not self._stop.is_set():
            try:
                vehicle = self.enrol(chance)
            except SecmaceError:
                self._stop.wait(0.5)
                continue
            first = self.first
            vehicle.tap.loses_next, lost = lost, set()
            for ahead in range(INTERVALS_EACH):
                self._stop.wait(self._pause)
                acquired = self.acquire(vehicle, first + ahead * POLICY.refill_interval)
                if vehicle.held and (not acquired or chance.random() < _CHEATS):
                    self.cheat(vehicle, chance)
                if not acquired:
                    self.record.count("cut_short_by_a_restore", vehicle.restores != self._restores)
                    break
            self.retire(vehicle)
