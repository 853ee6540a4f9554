"""What only real processes, real TLS and real commits can show, on both databases."""

import sqlite3
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from functools import partial
from itertools import count

import psycopg2
import pytest

from evaluation.testbed import AuthorityPlan, Deployment, DomainPlan
from tests.support.raw_vehicle import RawVehicle, now
from vpki.directory import read_directory
from vpki.directory.trust import Trust, load_root
from vpki.errors import Refusal, Unreachable
from vpki.hashes import new_rnd
from vpki.keys import SoftwareKey
from vpki.period import Period
from vpki.policy import Policy
from vpki.protocol.calls import fetch_directory
from vpki.protocol.messages import TicketAnswer, TicketRequest
from vpki.transport import HttpsTransport
from vpki.x509.identity import Role

RIVALS = 50
STEPS = {"ticket": "ltca_ticket", "pseudonyms": "pca_batch", "exchange": "ltca_exchange"}
# Each fails only when the transaction commits, after every statement has succeeded.
FAIL_AT_COMMIT = {
    "sqlite": (
        "CREATE TABLE trap (id REFERENCES authority_authority DEFERRABLE INITIALLY DEFERRED);"
        "CREATE TRIGGER trap AFTER INSERT ON {} BEGIN INSERT INTO trap VALUES (-1); END",
        "DROP TRIGGER trap; DROP TABLE trap",
    ),
    "postgresql": (
        "CREATE FUNCTION trap() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE disk_full; END';"
        "CREATE CONSTRAINT TRIGGER trap AFTER INSERT ON {} DEFERRABLE INITIALLY DEFERRED "
        "FOR EACH ROW EXECUTE FUNCTION trap()",
        "DROP FUNCTION trap CASCADE",
    ),
}


class Site:
    def __init__(self, deployment, engine, database_url):
        self.deployment, self.engine, self._url = deployment, engine, database_url
        self.transport, self._numbers = HttpsTransport(timeout=120), count()
        trust = Trust(load_root(deployment.root_certificate.read_bytes()))
        signed = fetch_directory(self.transport, deployment.urls["pca"])
        self.directory, _ = read_directory(signed, trust, now(), 30)

    def vehicle(self):
        token = self.deployment.register("home", f"VIN{next(self._numbers)}")
        return RawVehicle(self.transport, lambda: self.directory, "home").enrol(token)

    def execute(self, script):
        if self.engine == "sqlite":
            path = self.deployment.node_of("pca").home / "secmace.sqlite3"
            with closing(sqlite3.connect(path, timeout=60)) as database:
                database.executescript(script)
        else:
            with closing(psycopg2.connect(self._url)) as database, database:
                database.cursor().execute(script)

    @contextmanager
    def failing_commits(self, table):
        begin, end = FAIL_AT_COMMIT[self.engine]
        self.execute(begin.format(table))
        try:
            yield
        finally:
            self.execute(end)

    def requests(self, step):
        """Makes, for each number, another request of one vehicle for the same seconds."""
        vehicle, start = self.vehicle(), now() + 600
        period = Period(start, start + 120)
        if step == "ticket":
            return lambda n: partial(
                vehicle.ticket, "pca", Period(start + n, period.end), new_rnd()
            )
        if step == "exchange":
            ticket = vehicle.ticket("abroad", period)
            return lambda _: partial(vehicle.exchange, ticket, "pca", [period], [new_rnd()])
        ticket = vehicle.ticket("pca", period)
        return lambda _: partial(
            vehicle.spend, ticket, keys=[SoftwareKey.generate(), SoftwareKey.generate()]
        )


@pytest.fixture(scope="module", params=["sqlite", "postgresql"])
def site(request, tmp_path_factory):
    url = request.getfixturevalue("postgres").new_database() if request.param != "sqlite" else ""
    with Deployment(
        tmp_path_factory.mktemp("site"),
        [DomainPlan("north", Policy("P1")), DomainPlan("south", Policy("P1"))],
        [
            AuthorityPlan("home", Role.LTCA, "north"),
            AuthorityPlan("abroad", Role.LTCA, "south"),
            AuthorityPlan("pca", Role.PCA, "north", also_serves=("south",)),
        ],
        environment=lambda _: {"DATABASE_URL": url, "SECMACE_CLOCK_SKEW": "300"},
    ) as deployment:
        yield Site(deployment.start(workers=3), request.param, url)


def race(requests):
    """Each on a connection of its own, all at once. Returns the answers and refusals' codes."""
    start = threading.Barrier(len(requests))

    def run(request):
        start.wait(120)
        try:
            return repr(request())
        except Exception as error:
            return getattr(error, "code", f"failed: {error!r}")

    with ThreadPoolExecutor(len(requests)) as pool:
        return Counter(pool.map(run, requests))


@pytest.mark.parametrize("step", STEPS)
def test_of_fifty_rival_requests_exactly_one_wins(site, step):
    make = site.requests(step)
    requests = [make(number) for number in range(RIVALS)]
    outcomes = race(requests)
    assert outcomes.pop("overlap" if step == "ticket" else "ticket-spent", 0) == RIVALS - 1, (
        outcomes
    )
    [winner] = outcomes
    assert winner.startswith(("HeldTicket", "[HeldTicket", "[Pseudonym"))


@pytest.mark.parametrize("step", STEPS)
def test_fifty_copies_of_a_request_all_get_the_same_answer(site, step):
    request = site.requests(step)(0)
    assert race([request] * RIVALS) == {repr(request()): RIVALS}


@pytest.mark.parametrize("step", STEPS)
def test_no_credential_leaves_when_the_commit_fails(site, step):
    make = site.requests(step)
    with site.failing_commits(STEPS[step]), pytest.raises(Unreachable, match="database failed"):
        make(0)()
    assert make(1)()


def test_no_ltc_leaves_when_the_commit_fails(site):
    vehicle, token = site.vehicle(), site.deployment.register("home", "LATE")
    with site.failing_commits("vehicles_ltc"):
        for request in (vehicle.renew, partial(vehicle.enrol, token)):
            with pytest.raises(Unreachable, match="database failed"):
                request()
    vehicle.key = SoftwareKey.generate()
    assert vehicle.enrol(token).ticket("pca")


def test_a_ticket_needs_the_handshake_of_the_ltc_that_signed(site):
    vehicle, other = site.vehicle(), site.vehicle()
    request = vehicle.signed(TicketRequest, target=new_rnd(), start=now(), end=now() + 600)
    for sender, mutual, cause in (
        (vehicle, False, "needs mutual TLS"),
        (other, True, "not the LTC"),
    ):
        with pytest.raises(Refusal, match=cause):
            sender.post("home", "/v1/tickets", request, TicketAnswer, mutual=mutual)
    assert vehicle.post("home", "/v1/tickets", request, TicketAnswer, mutual=True).ticket


def test_the_log_keeps_no_address_or_vehicle(site):
    vehicle = site.vehicle()
    vehicle.pseudonyms("pca")
    with pytest.raises(Refusal):
        vehicle.pseudonyms("pca")
    log = site.deployment.node_of("pca").log.read_text()
    for url in site.deployment.urls.values():
        log = log.replace(url, "")
    assert "127.0.0.1" not in log and "VIN" not in log and "Traceback" not in log
