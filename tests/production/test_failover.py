"""The primary's machine dies under load. One replica connects directly, and one through PgBouncer.
On Citus, it is a worker's primary that dies.

FAILOVER=freeze, crash or switch_over in the environment chooses another end for it.
"""

import os
import shutil
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, nullcontext
from itertools import pairwise
from types import SimpleNamespace

import pytest

from evaluation.testbed import Deployment, DomainPlan, Node, citus
from tests.production.cluster import POLICY
from tests.production.drivers import Cheat, Driver, Tap, resolver
from tests.production.patroni import Patroni
from tests.production.rig import AUTHORITIES, status_of
from tests.support.waiting import wait_for

ENDING = os.environ.get("FAILOVER", "kill")
WAYS = {"direct": "5432", "pooled": "6432"}
WAITING = "SELECT pid FROM pg_stat_activity WHERE wait_event = 'SyncRep'"


class ToReplica(Tap):
    def __init__(self, urls):
        super().__init__()
        self._urls, self.supplied_at = urls, []

    def dialling(self, *_):
        return nullcontext()

    def request(self, method, url, **options):
        base, _, path = url.partition("/v1/")
        answer = super().request(method, f"{self._urls[base]}/v1/{path}", **options)
        if path == "pseudonyms" and answer.status == 200:
            self.supplied_at.append(time.monotonic())
        return answer


@pytest.fixture(scope="module", params=["plain", pytest.param("citus", marks=pytest.mark.long)])
def run(request, tmp_path_factory):
    workers = int(request.param == "citus")
    if workers and not citus.is_installed():
        pytest.skip(citus.MISSING)
    folder = tmp_path_factory.mktemp("failover")
    with ExitStack() as stack:
        cluster = stack.enter_context(Patroni())
        cluster.start(workers)
        old = cluster.primary(group=workers)
        # The one that dies is named first, which is the worst order.
        machines = sorted(cluster.group(0), key=lambda machine: machine is not old)
        settings = {
            way: {"DATABASE_URL": cluster.url(port, machines), "SECMACE_RATE_LIMIT": "6000"}
            for way, port in WAYS.items()
        }
        domains = [DomainPlan("north", POLICY)]
        site = Deployment(folder, domains, AUTHORITIES, environment=lambda _: settings["direct"])
        stack.enter_context(site).create()
        site.introduce()
        if workers:
            site.nodes["node"].run("distribute", "--shards", 4)
        nodes = {"direct": site.nodes["node"], "pooled": Node(folder / "b", settings["pooled"])}
        stack.callback(nodes["pooled"].close)
        shutil.copytree(nodes["direct"].home / "keys", nodes["pooled"].home / "keys")
        places = {name: f"127.0.0.1:{site.ports.reserve()}" for name in site.urls}
        nodes["direct"].start("--threads", 4)
        nodes["pooled"].start("--threads", 4, *(f"--listen={n}={p}" for n, p in places.items()))
        for node in nodes.values():
            node.wait_until_listening()
        urls = {
            "direct": {url: url for url in site.urls.values()},
            "pooled": {url: f"https://{places[name]}" for name, url in site.urls.items()},
        }
        drivers = {
            way: [
                kind(site, f"{way}-{kind.__name__}".upper(), ToReplica(urls[way]))
                for kind in (Driver, Cheat)
            ]
            for way in WAYS
        }
        everyone = [driver for each in drivers.values() for driver in each]
        for driver in everyone:
            driver.retry_after = 1

        with ThreadPoolExecutor(len(everyone)) as pool:
            loads = [pool.submit(driver.drive) for driver in everyone]

            def progress():
                goals = [(driver, driver.intervals + 2) for driver in everyone]
                wait_for(
                    lambda: any(x.done() for x in loads) or all(d.intervals >= n for d, n in goals),
                    "every vehicle to get two more intervals",
                    60,
                )

            try:
                progress()
                # It dies at the worst moment: with commits that no standby has confirmed.
                with cluster.standbys_deaf(old):
                    wait_for(lambda: len(old.query(WAITING)) >= 3, "commits to wait for a standby")
                    died = time.monotonic()
                    if ENDING != "switch_over":
                        getattr(old, ENDING)()
                if ENDING == "switch_over":  # which needs its standbys
                    old.switch_over()
                progress()
                # A cheat loses each interval in which an answer is lost, and may have none yet.
                wait_for(lambda: all(x.tap.supplied_at[-1] > died + 5 for x in everyone), "all", 60)
            finally:
                for driver in everyone:
                    driver.stop.set()
            for load in loads:
                load.result()
        yield SimpleNamespace(
            site=site, nodes=nodes, urls=urls, drivers=drivers, everyone=everyone, died=died
        )


@pytest.mark.parametrize("way", WAYS)
def test_serving_resumes_within_30_seconds_with_no_restart(run, way):
    for driver in run.drivers[way]:
        assert driver.failures
        # From the death to the end of the longest pause: an answer may have been on its way.
        pauses = [pair for pair in pairwise(driver.tap.supplied_at) if pair[1] > run.died]
        resumed = max(pauses, key=lambda pair: pair[1] - pair[0])[1] - run.died
        print(f"{driver.name} was supplied again after {resumed:.1f} s")
        assert 0 < resumed <= 30
    run.nodes[way].require_running()
    assert "WORKER TIMEOUT" not in run.nodes[way].log.read_text()
    assert [status_of(f"{url}/v1/health") for url in run.urls[way].values()] == [200] * 3


def test_no_vehicle_has_a_gap_or_two_pseudonyms_for_one_second(run):
    for driver in run.everyone:
        periods = sorted(pseudonym.period for pseudonym in driver.tap.sent.values())
        assert periods
        assert not any(first.overlaps(second) for first, second in pairwise(periods))
    for honest, _ in run.drivers.values():
        held = honest.unit.pseudonyms()
        assert len(held) == 2 * honest.intervals
        assert {pseudonym.encoded for pseudonym in held} == set(honest.tap.sent)


def test_the_new_primary_resolves_every_pseudonym_that_a_vehicle_received(run):
    resolve = resolver(run.everyone[0].unit.directory(), run.nodes["direct"].home)
    for driver in run.everyone:
        assert set(map(resolve, driver.tap.sent.values())) == {driver.name}
    run.nodes["pooled"].run("verify_audit")


def test_the_nodes_account_can_back_up_the_new_primary(run, tmp_path):
    node = run.nodes["direct"]
    node.run("backup", tmp_path / "backup")
    rows = node.run("backup", "--check", tmp_path / "backup")["rows"]
    assert rows["pca.pseudonym"] >= sum(len(driver.tap.sent) for driver in run.everyone)
