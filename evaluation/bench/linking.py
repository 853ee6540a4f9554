"""Curious PCAs and LTCAs, with their files and every request and its time, against real vehicles.

Two domains each have 20 vehicles, of which 10 drive in the other. So each PCA serves 20, and each
LTCA has 10 roamers to find. All set off within a short time, in random order, and each has a
clock that is wrong by its own amount.
"""

import json
import random
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from typing import Any

from evaluation.bench import rig
from evaluation.bench.attackers import GUESSES, Asked, Spent, link, tell_roamers, tell_visitors
from evaluation.bench.measure import Result
from evaluation.bench.probe import probe
from evaluation.bench.request_marks import Marks, marks_of
from evaluation.testbed import AuthorityPlan, Deployment
from evaluation.testbed.postgres import Postgres
from obu import DirectoryCache, Obu, Period
from vpki.errors import SecmaceError
from vpki.keys import jws
from vpki.period import DAY
from vpki.policy import PRESETS, Policy
from vpki.protocol.tickets import Ticket
from vpki.transport import HttpsTransport, Response
from vpki.x509.identity import Role

POINTS = 5  # above chance, that linking may reach
SIGNIFICANT = 0.001
_WORST_CLOCK = 21  # seconds either way, or 0.4 Γ if that is less
_BEST_GUESSES = 5  # that are reported
_DOMAINS = ("north", "south")
_AUTHORITIES = tuple(
    AuthorityPlan(f"{role}-{domain}", role, domain)
    for domain in _DOMAINS
    for role in (Role.LTCA, Role.PCA)
)


@dataclass(frozen=True)
class _Sizes:
    vehicles: int = 40
    tickets: int = 18  # of each vehicle
    spread: float = 60
    interval: int = 10  # Γ for `run`, which is measured in real time
    intervals_of_stock: int = 4
    long_stock: int = 28 * DAY


class _Vehicle:
    """It is its own transport, to note when each request leaves: sooner than any server could."""

    def __init__(
        self, deployment: Deployment, name: str, number: int, cache: DirectoryCache, error: float
    ) -> None:
        self.name, self.roams = name, number % 4 >= 2
        self.domain = _DOMAINS[(number + self.roams) % 2]
        self.asked: list[tuple[float, Marks]] = []
        self.batches = 0
        self.spent: dict[str, tuple[float, Marks]] = {}
        self.clock: Callable[[], float] = lambda: time.time() + error
        self._transport, ltca = HttpsTransport(), f"ltca-{_DOMAINS[number % 2]}"
        root, url = deployment.root_certificate.read_bytes(), deployment.urls[ltca]
        self.obu = Obu.create(
            None, root, url, transport=self, clock=self.clock, directory_cache=cache
        )
        self.obu.enrol(deployment.register(ltca, name))

    def request(self, method: str, url: str, **options: Any) -> Response:
        sent, response = time.time(), self._transport.request(method, url, **options)
        if response.status == 200 and url.endswith(("/v1/tickets", "/v1/pseudonyms")):
            seen = sent, marks_of(url, options["headers"], options["body"], sent)
            if ticket := json.loads(options["body"]).get("ticket"):
                self.spent[ticket] = seen
            else:
                self.asked.append(seen)
        elif response.status == 200 and url.endswith("/v1/ticket-batches"):
            self.batches += 1
            for signed in json.loads(options["body"])["requests"]:
                body = json.dumps({"jws": signed}).encode()
                self.asked.append((sent, marks_of(url, options["headers"], body, sent)))
        return response


class _Enough(threading.Event):
    """Set once a vehicle has spent so many tickets, or so many seconds have passed."""

    def __init__(self, vehicle: _Vehicle, tickets: int, seconds: float) -> None:
        super().__init__()
        self._vehicle, self._tickets, self._end = vehicle, tickets, time.monotonic() + seconds

    def is_set(self) -> bool:
        return len(self._vehicle.spent) >= self._tickets or time.monotonic() > self._end


Attack = Callable[[str, float, Callable[[_Vehicle], object]], Result]


def run(quick: bool = False) -> Result:
    sizes = _Sizes(8, 4, 1, 1, 3, DAY // 2) if quick else _Sizes()
    usual, brief = Policy(), Policy("P3", sizes.interval, sizes.interval)
    offline = PRESETS["offline"]

    def fetch(vehicle: _Vehicle, spread: float = 0) -> None:
        now = int(vehicle.clock())
        trip = Period(now, now + sizes.tickets * usual.refill_interval)
        vehicle.obu.fetch(trip, domain=vehicle.domain, spread=spread)

    def drive(vehicle: _Vehicle) -> None:
        stock = sizes.intervals_of_stock * sizes.interval
        stop = _Enough(vehicle, sizes.tickets, 60 + 2 * sizes.tickets * sizes.interval)
        vehicle.obu.run(stop, domain=vehicle.domain, stock=stock)
        if len(vehicle.spent) < sizes.tickets:
            raise SecmaceError(f"a vehicle spent only {len(vehicle.spent)} tickets in its run")

    def fill(vehicle: _Vehicle) -> None:
        """As `run` fills an empty unit, which takes eight minutes."""
        now, tickets = int(vehicle.clock()), sizes.long_stock // offline.refill_interval
        if quick:
            vehicle.obu.fetch(Period(now, now + sizes.long_stock), domain=vehicle.domain, spread=1)
        else:
            vehicle.obu.run(
                _Enough(vehicle, tickets, 900), domain=vehicle.domain, stock=sizes.long_stock
            )
        if len(vehicle.spent) < tickets:
            raise SecmaceError(f"a vehicle spent only {len(vehicle.spent)} of {tickets} tickets")

    with (
        nullcontext({"sqlite": None}) if quick else rig.databases() as databases,
        _attacking(usual, sizes.vehicles, [*databases.values()][-1]) as attack,
    ):
        spread = attack("spread", sizes.spread / 3, lambda vehicle: fetch(vehicle, sizes.spread))
        plain = attack("plain", sizes.spread / 3, fetch)
    archive: Any = plain.pop("archive")
    with _attacking(brief, sizes.vehicles) as attack:
        running = attack("run", sizes.interval / 3, drive)
    with _attacking(offline, sizes.vehicles) as attack:
        filling = attack("fill", sizes.spread / 3, fill)
    gains: Any = [mode["points_above_chance"] for mode in (spread, running, filling, archive)]
    told = any(mode["roamers_told"] for mode in (spread, running, filling))
    return {
        "ratio": max(gains) / POINTS,
        "roamers_told": told,
        "vehicles": sizes.vehicles,
        "plain_fetch": plain,
        "fetch_with_spread": spread,
        "run": running,
        "filling_a_long_stock": filling,
        "archive": archive,
    }


@contextmanager
def _attacking(policy: Policy, count: int, postgres: Postgres | None = None) -> Iterator[Attack]:
    with (
        rig.deployment(_AUTHORITIES, policy=policy, postgres=postgres) as deployment,
        probe(deployment.node_of("pca-north"), "curious.Curious") as files,
    ):
        deployment.serve()

        def attack(name: str, departures: float, trip: Callable[[_Vehicle], object]) -> Result:
            cache, worst = DirectoryCache(), min(_WORST_CLOCK, 0.4 * policy.refill_interval)
            errors = random.sample([worst * (2 * n / (count - 1) - 1) for n in range(count)], count)
            fleet = [
                _Vehicle(deployment, f"{name.upper()}{n}", n, cache, error)
                for n, error in enumerate(errors)
            ]
            with ThreadPoolExecutor(count) as pool:
                trips = []
                for vehicle in random.sample(fleet, count):
                    trips.append(pool.submit(trip, vehicle))
                    time.sleep(departures / count)
                for each in trips:
                    each.result()
            result = _judge(fleet, files("batches"), files("tickets"))
            if name == "plain":  # whose order of arrival says the most
                deployment.node_of("pca-north").stop()
                by_id = [ticket for _, ticket in files("batches")]
                result["archive"] = _judge_archive(fleet, by_id, files("archive"))
            return result

        yield attack


def _judge(
    fleet: list[_Vehicle], batches: list[tuple[int, str]], tickets: list[tuple[int, str]]
) -> Result:
    owners, requests = {}, {}
    for vehicle in fleet:
        for row, ticket in batches:
            if ticket in vehicle.spent:
                claims = jws.read(ticket, Ticket).unverified
                owners[Spent(claims.iss, claims.period, row, *vehicle.spent[ticket])] = vehicle.name
        rows = [row for row, name in tickets if name == vehicle.name]
        requests[vehicle.name] = [
            Asked(row, *seen) for row, seen in zip(rows, vehicle.asked, strict=False)
        ]
    roamers = {vehicle.name for vehicle in fleet if vehicle.roams}
    linked, chance, links = link(owners)
    picked, p = tell_roamers(requests, roamers, random.Random())
    best = sorted(linked, key=linked.__getitem__, reverse=True)[:_BEST_GUESSES]
    shown = {name: linked[name] for name in (*best, *GUESSES)}
    return {
        "points_above_chance": max(linked.values()) - chance,
        "linked_percent": {**shown, "chance": chance},
        "guesses": len(linked),
        "links": links,
        "calls_for_many_tickets": sum(vehicle.batches for vehicle in fleet),
        "roamers_told": p < SIGNIFICANT,
        "ltca_picks_the_roamer_of_two_percent": picked,
        "ltca_p_value": p,
        "pca_picks_the_visitor_of_two_percent": tell_visitors(owners, roamers),
    }


def _judge_archive(fleet: list[_Vehicle], live: list[str], orders: dict[str, list[str]]) -> Result:
    """By the order of the rows alone, which links well enough in the live table."""
    owner = {ticket: vehicle for vehicle in fleet for ticket in vehicle.spent}

    def gain(tickets: list[str], at_ltca: bool = False) -> float:
        own = [(t, jws.read(t, Ticket).unverified) for t in tickets if t in owner]
        if len(own) < len(owner):
            raise SecmaceError(f"only {len(own)} of {len(owner)} tickets are stored")
        # An LTCA knows its visitors from its own vehicles anyway, so each kind has its own chance.
        rows = {
            Spent(f"{c.iss} {at_ltca and owner[t].roams}", c.period, row, row): owner[t].name
            for row, (t, c) in enumerate(own)
        }
        linked, chance, _ = link(rows)
        return max(linked.values()) - chance

    gains = {name: gain(tickets, name.startswith("ltca")) for name, tickets in orders.items()}
    return {"points_above_chance": max(gains.values()), **gains, "before_archiving": gain(live)}
