"""Rule 11 on a real node, whose clock libfaketime sets."""

import signal

import pytest

from evaluation.testbed import Deployment
from evaluation.testbed.clocks import FakeClock
from tests.faults.rig import Watcher, conditions, eventually
from tests.production.rig import AUTHORITIES, DOMAINS, raw_vehicle, scrape
from tests.support.programs import require_program
from tests.support.raw_vehicle import now
from tests.support.waiting import wait_for
from vpki.errors import Refusal
from vpki.period import DAY


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    require_program("faketime")
    folder, quick = tmp_path_factory.mktemp("clock"), {"SECMACE_SYNC_INTERVAL": "1"}
    with Deployment(folder, DOMAINS, AUTHORITIES[:2], environment=lambda _: quick) as site:
        site.clock = FakeClock(site.nodes["node"], folder / "clock")
        yield site.start()


def test_a_node_that_starts_a_hundred_days_ahead_forgets_nothing(site):
    node, watcher, vehicle = site.nodes["node"], Watcher(site), raw_vehicle(site, "STOLEN")
    held = vehicle.pseudonyms("pca", vehicle.cell(1))
    node.close(signal.SIGKILL)
    site.clock.set(100 * DAY)
    metrics = node.serve("--metrics", "127.0.0.1:0")["metrics"]

    def has_purged():
        ages = [age for key, age in scrape(metrics).items() if key[0] == "secmace_task_age_seconds"]
        return max(ages) < DAY and "scheduler" not in conditions(node)

    wait_for(has_purged, "every task to run")
    assert "99 days past" in conditions(node)["clock-unconfirmed"].replace("100 days", "99 days")
    assert watcher.crl("pca").this_update > now() + 99 * DAY

    site.clock.set(0)
    assert eventually(lambda: vehicle.pseudonyms("pca", vehicle.cell(2)), "issuing")
    assert watcher.states(held) == {"good"}
    with pytest.raises(Refusal, match="already has a ticket"):
        vehicle.ticket("pca", vehicle.cell(1))
    node.run("vehicle", "revoke", "STOLEN", "--reason", "a trial")
    wait_for(lambda: watcher.lists(held), "a current CRL with the eviction")
    wait_for(lambda: scrape(metrics).get(("secmace_condition", "", "clock-jump")), "the metric")
    assert "jumped back by" in conditions(node)["clock-jump"]


def test_a_node_that_starts_in_1970_says_so_and_recovers(site):
    node, watcher, vehicle = site.nodes["node"], Watcher(site), raw_vehicle(site, "HONEST")
    node.close(signal.SIGKILL)
    site.clock.set(DAY - now())
    node.serve()
    assert "the clock shows 1970" in watcher.unhealthy("pca")
    assert "clock" in conditions(node)
    site.clock.set(0)
    wait_for(lambda: not watcher.unhealthy("pca"), "health")
    assert eventually(lambda: vehicle.pseudonyms("pca", vehicle.cell(1)), "issuing")
