"""Where a wrong clock or a restore meets something else. Each authority has a node of its own."""

import shutil
import signal
import sqlite3
import time
from contextlib import closing

import pytest
import time_machine

from evaluation.testbed import Deployment
from evaluation.testbed.clocks import FakeClock
from tests.faults.rig import Watcher, conditions, eventually
from tests.production.rig import AUTHORITIES, DOMAINS, new_unit, raw_vehicle
from tests.support.programs import require_program
from tests.support.raw_vehicle import RawVehicle
from tests.support.waiting import wait_for
from vpki.errors import Refusal, SecmaceError
from vpki.period import show_time
from vpki.transport import HttpsTransport

HOUR = 3600
SETTINGS = {"SECMACE_SYNC_INTERVAL": "1", "SECMACE_BACKUP_PASSPHRASE": "for a trial"}


@pytest.fixture
def site(tmp_path):
    with Deployment(
        tmp_path, DOMAINS, AUTHORITIES, split=True, environment=lambda _: SETTINGS
    ) as site:
        yield site


def fake_clock(site, name):
    require_program("faketime")
    return FakeClock(site.nodes[name], site.folder / f"{name}.clock")


def restore(site, name, *options):
    node = site.nodes[name]
    node.close(signal.SIGKILL)
    shutil.rmtree(node.home)
    return node.run("restore", site.folder / f"{name}.backup", *options)


def snapshot(site, name):
    """Returns what puts it back."""
    node, copy = site.nodes[name], site.folder / f"{name}.snapshot"
    node.close()
    shutil.copytree(node.home, copy)
    node.serve()

    def put_back():
        node.close(signal.SIGKILL)
        shutil.rmtree(node.home)
        shutil.copytree(copy, node.home)

    return put_back


def wait_until_copied(site, count, owner="ltca", keeper="pca"):
    """Until the keeper has the owner's CRL with so many entries."""
    watcher = Watcher(site)
    wait_for(lambda: len(watcher.crl(owner).entries) == count, "the CRL")
    serials = [entry.identifier for entry in watcher.crl(owner).entries]
    with closing(sqlite3.connect(site.nodes[keeper].home / "secmace.sqlite3", 30)) as database:
        sql = "SELECT document FROM authority_peercopy"
        wait_for(
            lambda: any(all(s in row[0] for s in serials) for row in database.execute(sql)),
            "the copy",
        )


def fetch_eventually(car, period):
    ticket = eventually(lambda: car.ticket("pca", period), "a ticket")
    return eventually(lambda: car.spend(ticket), "its pseudonyms")


def approved_case(site, pseudonym, action):
    ra, file = site.nodes["ra"], site.folder / "pseudonym"
    file.write_bytes(pseudonym.encoded)
    names = [f"{role}-{pseudonym.serial.hex()[:8]}" for role in ("filer", "approver")]
    first, second = (ra.run("operator", "add", name, "--superuser")["password"] for name in names)
    request = (file, "--action", action, "--reason", "a trial", "--operator", names[0])
    number = ra.run("case", "file", *request, input=first)["case"]
    ra.run("case", "approve", number, "--operator", names[1], input=second)
    return number


def hold_of(node, name):
    return node.run("hold", "show")["refuses_before"].get(name, 0)


@pytest.mark.parametrize("peers", ["up", "down"])
def test_a_restore_on_a_slow_clock_leaves_one_identity(site, peers):
    clocks, ltca = {name: fake_clock(site, name) for name in site.nodes}, site.nodes["ltca"]
    for clock in clocks.values():
        clock.set(-7 * HOUR)
    with time_machine.travel(time.time() - 7 * HOUR):
        car = raw_vehicle(site.start(), "COPIED")
    ltca.run("backup", site.folder / "ltca.backup")
    for clock in clocks.values():
        clock.set(0)
    period = car.cell(130)
    assert fetch_eventually(car, period)
    for name in ("pca", "ra") if peers == "down" else ():
        site.nodes[name].close(signal.SIGKILL)

    clocks["ltca"].set(-6 * HOUR)
    said = restore(site, "ltca")
    assert (said["refuses_before"]["ltca"] > period.end) == (peers == "up")
    ltca.serve()
    clocks["ltca"].set(0)

    def refusal():
        with pytest.raises(SecmaceError) as refused:
            car.ticket("pca", period)
        return "issues nothing for periods that start before" in str(refused.value)

    wait_for(refusal, "the freeze to be the cause")
    assert hold_of(ltca, "ltca") > period.end


def test_a_backup_from_when_all_clocks_were_ahead_can_be_restored(site):
    clocks, ltca = [fake_clock(site, name) for name in site.nodes], site.nodes["ltca"]
    site.start()
    with closing(sqlite3.connect(ltca.home / "secmace.sqlite3", 30)) as database:
        sql = "SELECT settled IS NOT NULL FROM authority_clockmark"
        wait_for(lambda: database.execute(sql).fetchone()[0], "the peers to agree")
    for clock in clocks:
        clock.set(3 * HOUR)
    wait_for(lambda: ltca.run("clock", "show")["mark"] > time.time() + HOUR, "the peers' word")
    ltca.run("backup", site.folder / "ltca.backup")
    for clock in clocks:
        clock.set(0)
    restore(site, "ltca")
    ltca.serve()
    wait_for(lambda: "clock" not in conditions(ltca), "the node to take the time back")
    wait_for(lambda: Watcher(site).crl("ltca").this_update <= time.time(), "a CRL of today")
    assert hold_of(ltca, "ltca") > time.time() + 23 * HOUR


@pytest.mark.parametrize("name", ["ltca", "pca"])
def test_confirming_a_fast_clock_archives_nothing(site, name):
    clock, node = fake_clock(site, name), site.nodes[name]
    stolen, honest = (raw_vehicle(site.start() if n else site, f"CAR{n}") for n in (1, 0))
    held = stolen.pseudonyms("pca", stolen.cell(3))
    clock.set(3 * HOUR)
    wait_for(lambda: node.run("clock", "show")["now"] > time.time() + HOUR, "the jump")
    with pytest.raises(SecmaceError, match=r"ra shows .* behind"):
        node.run("clock", "confirm")
    assert node.run("archive")["archived"] == {name: 0}
    wait_for(lambda: "clock-disputed" in conditions(node), "the warning")

    clock.set(0)
    assert fetch_eventually(honest, honest.cell(1))
    site.nodes["ltca"].run("vehicle", "revoke", "CAR1", "--reason", "a trial")
    wait_for(lambda: Watcher(site).lists(held), "the eviction")


def test_a_snapshot_that_is_put_back_recovers_and_holds(site):
    ltca, stolen, copied = site.start().nodes["ltca"], *(raw_vehicle(site, n) for n in "AB")
    put_back, period = snapshot(site, "ltca"), copied.cell(3)
    copied.pseudonyms("pca", period)
    ltca.run("vehicle", "revoke", "A", "--stolen", "--reason", "a trial")
    wait_until_copied(site, 1)
    for _ in range(2):  # the same snapshot, again
        put_back()
        ltca.serve()
        with pytest.raises(Refusal, match="issues nothing for periods"):
            copied.ticket("pca", period)
        with pytest.raises(Refusal, match="revoked"):
            stolen.renew()
        assert ltca.run("vehicle", "show", "A")["key_compromised"]
        assert "secmace reopen" in conditions(ltca)["closed"]


@pytest.mark.parametrize("name", ["ltca", "pca", "ra"])
def test_a_snapshot_is_noticed_though_nothing_was_revoked_since(site, name):
    node = site.start().nodes[name]
    put_back = snapshot(site, name)
    assert not {"closed", "hold"} & conditions(node).keys()
    put_back()
    node.serve()
    assert ("closed" in conditions(node), "hold" in conditions(node)) == (True, name != "ra")


def test_a_snapshot_starts_among_silent_peers_and_is_noticed_when_they_return(site):
    ltca, stolen = site.start().nodes["ltca"], raw_vehicle(site, "STOLEN")
    put_back = snapshot(site, "ltca")
    ltca.run("vehicle", "revoke", "STOLEN", "--reason", "a trial")
    wait_until_copied(site, 1)
    put_back()
    for name in ("pca", "ra"):
        site.nodes[name].close(signal.SIGKILL)
    ltca.serve()
    assert "could not check" in conditions(ltca)["unchecked"]
    site.nodes["pca"].serve()
    wait_for(lambda: ltca.run("vehicle", "show", "STOLEN")["status"] == "revoked", "the eviction")
    wait_for(lambda: "unchecked" not in conditions(ltca), "the warning to end")
    assert {"hold", "closed"} <= conditions(ltca).keys()
    with pytest.raises(Refusal, match="revoked"):
        stolen.renew()


def test_a_database_that_goes_back_under_a_running_node_is_noticed(site):
    pca, car = site.start().nodes["pca"], raw_vehicle(site, "STOLEN")
    with (
        closing(sqlite3.connect(pca.home / "secmace.sqlite3", 30)) as live,
        closing(sqlite3.connect(":memory:")) as earlier,
    ):
        live.backup(earlier)
        held, watcher = car.pseudonyms("pca", car.cell(2)), Watcher(site)
        site.nodes["ltca"].run("vehicle", "revoke", "STOLEN", "--reason", "a trial")
        wait_until_copied(site, 10, "pca", "ltca")
        serials = "SELECT coalesce(sum(serial), 0) FROM authority_peercontact"
        later = earlier.execute(serials).fetchone()[0] + 6
        wait_for(lambda: live.execute(serials).fetchone()[0] > later, "three more check-ins")
        earlier.backup(live)
    wait_for(lambda: {"hold", "closed"} <= conditions(pca).keys(), "the node to notice")
    wait_for(lambda: watcher.lists(held), "the revocations")


def test_a_last_state_is_believed_though_the_node_checked_in_after_it(site):
    ltca = site.start().nodes["ltca"]
    ltca.run("backup", site.folder / "ltca.backup")
    ltca.stop()
    ltca.serve()
    restore(site, "ltca", "--last-state")
    ltca.serve()
    assert not {"closed", "hold", "unchecked"} & conditions(ltca).keys()


def test_an_ra_is_not_obeyed_on_its_own_word(site):
    ltca, ra, car = site.start().nodes["ltca"], site.nodes["ra"], raw_vehicle(site, "CAR")
    pseudonym = car.pseudonyms("pca", car.cell(1))[0]
    site.nodes["pca"].run("backup", site.folder / "pca.backup")
    ltca.close(signal.SIGKILL)
    restore(site, "pca")
    site.nodes["pca"].serve()
    number = approved_case(site, pseudonym, "revoke-pseudonyms")
    wait_for(lambda: "obeys no RA" in ra.run("case", "show", number)["note"], "the refusal")
    ltca.serve()
    assert ra.run("case", "show", number, "--wait", 60)["state"] == "done"


@pytest.mark.parametrize("way", ["restore", "snapshot"])
def test_trust_that_was_withdrawn_since_the_last_check_in_stays_withdrawn(site, monkeypatch, way):
    for node in site.nodes.values():
        monkeypatch.setitem(node.environment, "SECMACE_SYNC_INTERVAL", "600")
    ltca, pca = site.start().nodes["ltca"], site.nodes["pca"]
    put_back = snapshot(site, "ltca")
    ltca.run("backup", site.folder / "ltca.backup")
    ltca.close()
    ltca.serve()  # its last check-in
    ltca.run("trust", "ltca", "ra", "--withdraw")
    pca.run("sync")
    put_back() if way == "snapshot" else restore(site, "ltca")
    ltca.serve()
    directory = new_unit(site).directory()
    assert not directory.find("ltca").trusts(directory.find("ra"))


def test_nothing_that_was_taken_away_works_again_by_itself(site):
    ltca, ra = site.start().nodes["ltca"], site.nodes["ra"]
    cars = {name: raw_vehicle(site, name) for name in ("SUSPENDED", "REPLACED", "RETIRED")}
    for car in cars.values():
        car.pseudonyms("pca", car.cell(2))
    password = ra.run("operator", "add", "boss", "--superuser")["password"]
    for name in ("ltca", "ra"):
        site.nodes[name].run("backup", site.folder / f"{name}.backup")
    ltca.run("vehicle", "suspend", "SUSPENDED", "--reason", "a trial")
    ltca.run("trust", "ltca", "ra", "--withdraw")
    ltca.run("set_policy", "north", "--max-advance", 48 * HOUR)
    ra.run("operator", "disable", "boss")
    ltca.run("vehicle", "replace", "REPLACED", "--reason", "a trial")
    ltca.run("vehicle", "retire", "RETIRED", "--reason", "a trial")
    wait_until_copied(site, 2)
    site.sync()
    policies = new_unit(site).directory().find("ltca").claims.policies

    said = restore(site, "ltca")
    assert said["reopen"] == "secmace reopen"
    assert said["refuses_before"]["ltca"] > time.time() + 47 * HOUR
    ltca.serve()
    with pytest.raises(SecmaceError, match="enrols and renews nobody"):
        cars["SUSPENDED"].renew()
    directory = new_unit(site).directory()
    assert not directory.find("ltca").trusts(directory.find("ra"))
    assert directory.find("ltca").claims.policies == policies
    states = {name: ltca.run("vehicle", "show", name)["status"] for name in cars}
    assert states == {"SUSPENDED": "active", "REPLACED": "active", "RETIRED": "retired"}
    restore(site, "ra")
    with pytest.raises(SecmaceError, match="secmace reopen"):
        filing = ("--action", "evict", "--operator", "boss", "--reason", "a trial")
        ra.run("case", "file", site.folder / "ra.backup", *filing, input=password)

    ltca.run("reopen")
    assert "closed" not in conditions(ltca)
    cars["SUSPENDED"].renew()
    with pytest.raises(Refusal, match="revoked"):
        cars["REPLACED"].renew()
    token = ltca.run("vehicle", "token", "REPLACED")["token"]
    assert RawVehicle(HttpsTransport(30), lambda: directory, "ltca").enrol(token)


@pytest.mark.parametrize("name", ["ltca", "pca"])
def test_an_eviction_and_a_case_say_what_a_restore_lost(site, name):
    ltca, ra, car = site.start().nodes["ltca"], site.nodes["ra"], raw_vehicle(site, "CAR")
    known = car.pseudonyms("pca", car.cell(1))
    site.nodes[name].run("backup", site.folder / f"{name}.backup")
    forgotten = car.pseudonyms("pca", car.cell(2))
    said = restore(site, name)
    site.nodes[name].serve()
    site.sync()
    lost = f"{name} has lost its records from {show_time(said['taken_at'])}"

    for pseudonyms, state in ((forgotten, "failed"), (known, "done")):
        case = ra.run("case", "show", approved_case(site, pseudonyms[0], "evict"), "--wait", 60)
        assert case["state"] == state and lost in case["note"] and "valid until" in case["note"]
    ltca.run("vehicle", "register", "OTHER")
    [warning] = ltca.run("vehicle", "revoke", "OTHER", "--reason", "a trial")["warnings"]
    assert lost in warning and "valid until" in warning
