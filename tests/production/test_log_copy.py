"""The primary and its disk are destroyed, and the copy of the log brings the database back."""

import signal
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from itertools import pairwise

import pytest

from evaluation.testbed import Deployment, DomainPlan
from tests.faults.rig import conditions
from tests.production.cluster import POLICY
from tests.production.drivers import Cheat, Driver, resolver
from tests.production.log_copy import CopiedPostgres
from tests.production.rig import AUTHORITIES, raw_vehicle
from tests.support.waiting import wait_for
from vpki.errors import Refusal

WAITING = "SELECT 1 FROM pg_stat_activity WHERE wait_event = 'SyncRep'"
CHECK_INS = "SELECT min(serial) FROM authority_peercontact"
SETTINGS = {"SECMACE_SYNC_INTERVAL": "1", "SECMACE_RATE_LIMIT": "6000"}


@pytest.fixture
def server():
    with CopiedPostgres() as server:
        server.set_up()
        yield server


@pytest.fixture
def site(server, tmp_path):
    """The RA is on SQLite, so it remembers what the other two have signed."""
    own = {name: {"DATABASE_URL": server.new_database()} for name in ("ltca", "pca")}
    with Deployment(
        tmp_path,
        [DomainPlan("north", POLICY)],
        AUTHORITIES,
        split=True,
        environment=lambda name: SETTINGS | own.get(name, {}),
    ) as site:
        yield site.start()


def test_a_full_recovery_loses_nothing_and_one_to_an_earlier_point_is_frozen(server, site):
    nodes = [site.nodes["ltca"], site.nodes["pca"]]
    drivers = [kind(site, f"CAR{n}") for n, kind in enumerate([Driver, Driver, Cheat, Cheat])]
    with ThreadPoolExecutor(len(drivers)) as pool:
        loads = [pool.submit(driver.drive) for driver in drivers]

        def progress():
            goals = [(driver, driver.intervals + 2) for driver in drivers]
            wait_for(
                lambda: any(x.done() for x in loads) or all(d.intervals >= n for d, n in goals),
                "every vehicle to get two more intervals",
            )

        try:
            progress()
            # It dies at the worst moment: with commits that the copy does not have.
            server.receiver.send_signal(signal.SIGSTOP)
            wait_for(lambda: len(server.query(WAITING)) >= 4, "commits to wait for the copy")
            server.destroy()
            wait_for(lambda: all(x.tap.unavailable for x in drivers), "every vehicle to feel it")
            server.recover()
            progress()
        finally:
            for driver in drivers:
                driver.stop.set()
        for load in loads:
            load.result()

    resolve = resolver(drivers[0].unit.directory(), site.nodes["ra"].home)
    for driver in drivers:
        periods = sorted(pseudonym.period for pseudonym in driver.tap.sent.values())
        assert not any(first.overlaps(second) for first, second in pairwise(periods))
        assert set(map(resolve, driver.tap.sent.values())) == {driver.name}
    for honest in drivers[:2]:
        assert len(honest.unit.pseudonyms()) == 2 * honest.intervals
    for node in nodes:
        assert not {"hold", "closed", "unchecked"} & conditions(node).keys()
        node.run("verify_audit")

    car = raw_vehicle(site, "LATE")
    earlier = datetime.now(UTC).isoformat()
    ticket = car.ticket("pca", car.cell(3))
    car.spend(ticket)
    for url in (node.environment["DATABASE_URL"] for node in nodes):
        goal = server.query(CHECK_INS, url)[0][0] + 2
        wait_for(lambda u=url, n=goal: server.query(CHECK_INS, u)[0][0] >= n, "a new check-in")
    for node in nodes:
        node.stop()
    server.destroy()
    server.recover(earlier)
    for node in nodes:
        node.serve()
        assert {"hold", "closed"} <= conditions(node).keys()
    for again in (lambda: car.ticket("pca", ticket.claims.period), lambda: car.spend(ticket)):
        with pytest.raises(Refusal, match="restored"):
            again()


def test_a_copy_that_would_lose_commits_is_refused(server):
    def refused(*arguments):
        status, output = server.log_copy(*arguments)
        assert status == 1 and not list(server.other.glob("new*")), output
        return output

    new, log = server.other / "new", server.copy / "log"
    server.query("CREATE TABLE kept (n int)")
    for n in range(3):
        server.query(f"SET synchronous_commit = on; INSERT INTO kept VALUES ({n})")
        server.query("SELECT pg_switch_wal()")
    server.query("SET synchronous_commit = on; INSERT INTO kept VALUES (3)")
    assert "still being received" in refused("recover", new)
    server.stop_receiving()
    assert "from before that time" in refused("recover", new, "2001-01-01")
    assert "write the time as" in refused("recover", new, "soon")
    assert "exists" in refused("recover", server.other)

    for segment in sorted(log.glob("?" * 24))[-2:]:
        content = segment.read_bytes()
        segment.rename(server.other / "aside")
        assert "commits would be lost" in refused("recover", new)
        (server.other / "aside").rename(segment)
    segment.write_bytes(content[:60] + b"damage" + content[66:])
    assert "commits would be lost" in refused("recover", new)
    segment.write_bytes(content)

    server.destroy()
    server.succeed("recover", server.folder / "data")
    server.start()
    assert server.query("SELECT count(*) FROM kept") == [(4,)]
    assert "move it away" in refused("receive")


def test_old_backups_go_and_receiving_resumes_after_a_full_disk(server):
    [first] = (server.copy / "base").iterdir()
    for _ in range(3):
        server.succeed("base")
    kept = sorted(path.name for path in (server.copy / "base").iterdir())
    assert len(kept) == 3 and first.name not in kept
    assert min(path.name for path in (server.copy / "log").iterdir()) == kept[0]

    server.query("SET synchronous_commit = on; CREATE TABLE kept ()")
    server.stop_receiving()
    [partial] = (server.copy / "log").glob("*.partial")
    partial.write_bytes(bytes(8192))  # as far as pg_receivewal got in making it
    wait_for(lambda: not server.query("SELECT 1 FROM pg_stat_replication"), "the slot to be free")
    server.receive()

    server.query("ALTER SYSTEM RESET synchronous_standby_names")
    server.query("SELECT pg_reload_conf()")
    status, output = server.log_copy("base")
    assert status == 1 and "does not wait for this copy" in output
