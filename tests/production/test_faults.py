"""One run under steady load, with one fault after another, and then what must be true of it."""

import json
import signal
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import pytest
from cryptography import x509

from tests.production.cluster import Cluster
from tests.production.drivers import Cheat, Driver, resolver
from tests.production.rig import get, scrape
from tests.support.raw_vehicle import now
from tests.support.redis_server import RedisServer
from tests.support.waiting import wait_for

EVICTED = ("BY-CASE", "BEFORE-CRASH", "WITHOUT-REDIS")


class Run:
    def __init__(self, cluster, postgres, redis):
        self.cluster, self._postgres, self._redis = cluster, postgres, redis
        names = ("HONEST-1", "HONEST-2", *EVICTED)
        self.drivers = {name: Driver(cluster.site, name) for name in names}
        self.drivers["CHEAT"] = Cheat(cluster.site, "CHEAT")
        self.honest = [self.drivers[name] for name in names[:2]]

    def go(self):
        with ThreadPoolExecutor(len(self.drivers)) as pool:
            self._load = [pool.submit(driver.drive) for driver in self.drivers.values()]
            try:
                self._progress()
                for fault in (
                    self._kill_replica,
                    self._kill_worker_in_mid_case,
                    self._crash_postgres,
                    self._stop_redis,
                    self._drop_answers,
                ):
                    fault()
                    self._progress()
            finally:
                for driver in self.drivers.values():
                    driver.stop.set()
            for load in self._load:
                load.result()

    def _progress(self):
        goals = [(driver, driver.intervals + 2) for driver in self.drivers.values()]

        def reached():
            for load in self._load:
                if load.done():
                    load.result()
            return all(driver.evicted or driver.intervals >= goal for driver, goal in goals)

        wait_for(reached, "every vehicle to get two more intervals", 120)

    def _kill_replica(self):
        self.cluster.replicas[0].stop(signal.SIGKILL)
        self._progress()
        self.cluster.start_replicas(0)

    def _kill_worker_in_mid_case(self):
        cluster, node = self.cluster, self.cluster.node
        passwords = {}
        for role in ("ra-analyst", "ra-approver"):
            passwords[role] = node.run("operator", "add", role)["password"]
            node.run("operator", "grant", role, role, "ra")

        def as_operator(role, *arguments):
            return node.run("case", *arguments, "--operator", role, input=passwords[role])

        suspect = node.home / "suspect"
        suspect.write_bytes(self.drivers["BY-CASE"].unit.pseudonyms()[0].encoded)
        filed = as_operator("ra-analyst", "file", suspect, "--action=evict", "--reason=a trial")
        self.case = filed["case"]
        # With the vehicle's row locked, the case gets as far as the order to evict, and waits.
        with cluster.connect() as connection, connection.cursor() as cursor:
            cursor.execute("SELECT 1 FROM vehicles_vehicle WHERE identifier = 'BY-CASE' FOR UPDATE")
            as_operator("ra-approver", "approve", self.case)
            wait_for(lambda: len(cluster.query("SELECT 1 FROM ra_hop")) == 2, "the case to start")
            cluster.kill_celery("worker")
            assert cluster.query("SELECT state FROM ra_case") == [("running",)]
        cluster.start_celery("worker", "--concurrency", 3)
        beat = f"SELECT 1 FROM authority_heartbeat WHERE time > {now()}"
        wait_for(
            lambda: cluster.query(beat), "the new worker, which must meet the next faults", 120
        )

    def _crash_postgres(self):
        self._evict("BEFORE-CRASH")
        self._postgres.stop()
        try:
            failures = [(driver, driver.failures) for driver in self.honest]
            wait_for(lambda: all(d.failures > before for d, before in failures), "the outage")
            self.figures_without_database = scrape(self.cluster.metrics[1])
        finally:
            self._postgres.start()

    def _stop_redis(self):
        self._redis.stop()
        self._evict("WITHOUT-REDIS")
        self._progress()
        self._redis.start()

    def _drop_answers(self):
        for driver in self.honest:
            driver.tap.dropping = True

    def _evict(self, name):
        self.cluster.node.run("vehicle", "revoke", name, "--reason", "a trial")


@pytest.fixture(scope="module")
def run(tmp_path_factory, postgres):
    folder = tmp_path_factory.mktemp("faults")
    with (
        RedisServer(folder) as redis,
        Cluster(folder, postgres.new_database(), redis.url) as cluster,
    ):
        cluster.start()
        run = Run(cluster, postgres, redis)
        run.go()
        yield run


def test_the_faults_were_felt_and_both_replicas_worked(run):
    assert all(driver.tap.dropped == {"tickets", "pseudonyms"} for driver in run.honest)
    assert run.figures_without_database["secmace_database_up",] == 0
    assert run.figures_without_database["secmace_ready", "pca"] == 0
    for url in run.cluster.metrics.values():
        assert scrape(url)["secmace_issued_total", "pca", "pseudonyms"] > 0


def test_every_vehicle_ends_with_its_pseudonyms(run):
    for driver in run.honest:
        held = driver.unit.pseudonyms()
        assert len(held) == 2 * driver.intervals
        assert all(first.period.end == second.period.start for first, second in pairwise(held))
        assert {pseudonym.encoded for pseudonym in held} == set(driver.tap.sent)


def test_no_vehicle_was_sent_two_pseudonyms_for_one_second(run):
    for driver in run.drivers.values():
        periods = sorted(pseudonym.period for pseudonym in driver.tap.sent.values())
        assert periods
        assert not any(first.overlaps(second) for first, second in pairwise(periods))


def test_every_delivered_pseudonym_resolves_to_its_vehicle(run):
    resolve = resolver(run.honest[0].unit.directory(), run.cluster.node.home)
    with ThreadPoolExecutor(4) as pool:
        for name, driver in run.drivers.items():
            assert set(pool.map(resolve, driver.tap.sent.values())) == {name}


def test_no_revocation_is_lost_and_no_other_is_made(run):
    def listed(name):
        crl = get(f"{run.cluster.site.urls[name]}/v1/crl").body
        return {entry.serial_number for entry in x509.load_der_x509_crl(crl)}

    def serials(certificates):
        return {x509.load_der_x509_certificate(der).serial_number for der in certificates}

    assert run.cluster.node.run("case", "show", run.case, "--wait", 120)["state"] == "done"
    assert run.cluster.query("SELECT attempts FROM ra_case")[0][0] > 1
    evicted = [run.drivers[name] for name in EVICTED]
    ltcs = serials(driver.unit.ltc for driver in evicted)
    pseudonyms = serials(der for driver in evicted for der in driver.tap.sent)
    wait_for(lambda: listed("ltca") == ltcs and listed("pca") >= pseudonyms, "the CRLs", 120)
    assert not listed("pca") & serials(der for driver in run.honest for der in driver.tap.sent)
    run.cluster.node.run("verify_audit")


def test_the_servers_and_celery_log_nothing_but_json(run):
    lines = [line for node in run.cluster.replicas for line in node.log.read_text().splitlines()]
    # libpq prints this by itself if the server dies during a login, before psycopg2 can catch it.
    lines = [line for line in lines if not line.startswith("WARNING:  terminating connection")]
    loggers = {json.loads(line)["logger"].partition(".")[0] for line in lines}
    assert "authority" in loggers
    writers = {json.loads(line)["pid"] for line in lines if "Redis is" in line}
    assert writers >= {process.pid for process in run.cluster.celery.values()}
