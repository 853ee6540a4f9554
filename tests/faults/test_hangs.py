"""Rule 13 on a real node: PostgreSQL and a PKCS#11 token that hang, and do not die."""

import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import count

import pytest
from msgspec import structs

from evaluation.testbed import Deployment
from tests.faults.rig import Watcher, conditions, eventually
from tests.production.rig import AUTHORITIES, DOMAINS, get, raw_vehicle, scrape
from tests.support.postgres import Postgres
from tests.support.softhsm import soft_hsm
from tests.support.waiting import wait_for
from vpki import ocsp
from vpki.errors import Unreachable

_cells = count(1)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("hangs")
    with Postgres() as postgres, soft_hsm(folder / "hsm") as token:
        # libpq's own form, with a first host at which nothing listens.
        away = f"127.0.0.1:{postgres._ports.reserve()}"
        url = postgres.new_database().replace("@", f"@{away},")
        settings = {"DATABASE_URL": url, "SECMACE_KEY_PASSPHRASE": token.pin}
        plans = [AUTHORITIES[0], replace(AUTHORITIES[1], token=token.uri)]
        with Deployment(folder, DOMAINS, plans, environment=lambda _: settings) as site:
            site.create()
            site.introduce()
            site.node, site.postgres, site.token = site.nodes["node"], postgres, token
            site.metrics = site.node.serve("--threads", 2, "--metrics", "127.0.0.1:0")["metrics"]
            site.watcher, site.car = Watcher(site), raw_vehicle(site, "CAR")
            site.held = site.car.pseudonyms("pca", site.car.cell(next(_cells)))
            yield site


def six_requests_get_503(site, fault):
    """More than the worker has threads. Yields while the fault lasts, and then tries them again."""
    car = site.car
    tickets = [car.ticket("pca", car.cell(next(_cells))) for _ in range(6)]
    requests = [car.pseudonym_request(ticket) for ticket in tickets]

    def refused(request):
        with pytest.raises(Unreachable, match="pca cannot answer now"):
            car.send("pca", request)

    def still_answers():
        assert get(f"{site.urls['pca']}/v1/health/live").status == 200
        assert site.watcher.crl("pca").next_update > time.time()
        return True

    with fault, ThreadPoolExecutor(6) as pool:
        began, waiting = time.monotonic(), [pool.submit(refused, each) for each in requests]
        wait_for(lambda: still_answers() and all(each.done() for each in waiting), "the refusals")
        for each in waiting:
            each.result()
        assert time.monotonic() - began < 25
        assert site.watcher.unhealthy("pca")
        assert site.watcher.crl("pca").next_update > time.time()
        yield
    for request in requests:
        assert eventually(lambda request=request: car.send("pca", fresh(request)), "the retry")
    wait_for(lambda: not site.watcher.unhealthy("pca"), "health")


def fresh(request):
    return structs.replace(request, time=int(time.time()))


def test_a_hung_token_costs_its_worker_and_no_crl(site):
    for _ in six_requests_get_503(site, site.token.hung()):
        assert site.watcher.ask_ocsp(site.held)[2].body == ocsp.TRY_LATER
        wait_for(lambda: "is being replaced" in site.node.log.read_text(), "a new worker")
        assert get(f"{site.urls['pca']}/v1/health/live").status == 200
    assert eventually(lambda: site.watcher.states(site.held), "OCSP") == {"good"}


def test_a_missing_standby_holds_no_thread_and_nothing_is_returned_without_it(site):
    fault = site.postgres.set_to("synchronous_standby_names", "away")
    for _ in six_requests_get_503(site, fault):
        assert "waits for its synchronous standby" in conditions(site.node)["database"]
        assert scrape(site.metrics)["secmace_condition", "", "database"] == 1


def test_a_frozen_database_leaves_the_last_crl_and_one_line_at_each_end(site):
    wait_for(lambda: "the database is available again" in site.node.log.read_text(), "calm")
    start = len(site.node.log.read_text())
    for _ in six_requests_get_503(site, site.postgres.frozen()):
        assert site.watcher.ask_ocsp(site.held)[2].body == ocsp.TRY_LATER
    wait_for(lambda: "the database is available again" in site.node.log.read_text()[start:], "it")
    assert 0 < site.node.log.read_text()[start:].count("the database is unavailable") < 10


def test_health_is_503_on_a_read_only_database(site):
    with site.postgres.set_to("default_transaction_read_only", "on"):
        assert "read-only" in wait_for(lambda: site.watcher.unhealthy("ltca"), "503")
    wait_for(lambda: not site.watcher.unhealthy("ltca"), "health")


def test_no_request_fails_once_a_database_that_crashed_under_load_is_back(site):
    def health(_):
        return get(f"{site.urls['ltca']}/v1/health").status

    with ThreadPoolExecutor(6) as pool:
        during = pool.map(health, range(60))
        site.postgres.stop()
        assert 503 in [*during, health(0)]
        site.postgres.start()
        wait_for(lambda: health(0) == 200, "the database")
        site.postgres.stop()  # and now every thread's connection dies while it is idle
        site.postgres.start()
        assert set(pool.map(health, range(30))) == {200}
