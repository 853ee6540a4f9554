"""What the release stored opens whole, and is usable, in today's code."""

import os
import re
import shutil
import subprocess
import sys
import termios
import time
from contextlib import ExitStack, suppress
from functools import cache
from types import SimpleNamespace

import pytest

from evaluation.bench.probe import probe
from evaluation.testbed.node import Node
from evaluation.testbed.ports import Ports
from obu import Obu, Period, Refusal
from tests.compatibility.old.console_client import Console, code
from vpki.keys import jws
from vpki.protocol.calls import call
from vpki.protocol.tickets import RevokedTickets
from vpki.transport import HttpsTransport

PASSPHRASE = "correct hörse"
SETTINGS = {
    "PYTEST_REAL_SCRYPT": "1",
    "SECMACE_SYNC_INTERVAL": "1",
    **{f"SECMACE_{kind}_PASSPHRASE": f"{PASSPHRASE} {kind}" for kind in ("KEY", "ROOT", "BACKUP")},
}
FORMATS = [("CAR", "THIEF"), ("TRUCK", "OFFENDER")]  # a good and an evicted vehicle in each


@pytest.fixture(scope="module")
def used_node(release, tmp_path_factory, request):
    """The folder, settings and facts of a stopped node of the release, by its database."""
    ports = Ports()

    @cache
    def make(database):
        folder, settings = tmp_path_factory.mktemp(database), dict(SETTINGS)
        if database == "postgresql":
            settings["DATABASE_URL"] = request.getfixturevalue("postgres").new_database()
        facts = release.run("used_node", folder=folder, settings=settings, passphrase=PASSPHRASE)
        for port in facts["ports"].values():
            ports.reserve(port)
        return folder, settings, facts

    yield make
    ports.release()


def in_a_terminal(command, environment):
    """What a command that succeeds has shown there."""
    screen, terminal = os.openpty()
    termios.tcsetwinsize(terminal, (24, 100))
    shown = b""
    with subprocess.Popen(command, env=environment, stdout=terminal, stderr=terminal) as process:
        os.close(terminal)
        with suppress(OSError):  # which is how a terminal ends
            while more := os.read(screen, 4096):
                shown += more
    os.close(screen)
    assert process.returncode == 0, shown
    return shown.decode()


@pytest.fixture(scope="module", params=["sqlite", "backup", "postgresql"])
def site(request, used_node, tmp_path_factory):
    """That node, upgraded or restored as an operator would, and serving."""
    made, settings, facts = used_node("sqlite" if request.param == "backup" else request.param)
    folder = tmp_path_factory.mktemp("upgraded")
    shutil.copytree(made, folder, dirs_exist_ok=True)
    node = Node(folder / ("restored" if request.param == "backup" else "node"), settings)
    restore = ["restore", folder / "node.backup", "--last-state"]
    command = restore if request.param == "backup" else ["migrate"]
    dying = [sys.executable, "-m", "tests.compatibility.interrupted_migrate", *command]
    assert subprocess.run(dying, env=node.environment, capture_output=True).returncode == 9
    assert bool([*node.home.glob(".upgrade-*/loaded")]) == (request.param == "backup")
    shown = in_a_terminal([sys.executable, "-m", "secmace_site", *command], node.environment)
    assert re.search(r"Migrating pseudonyms: 100%\|\S+\|", shown), shown
    assert not [*node.home.glob(".upgrade-*")]
    with ExitStack() as cleanup:
        cleanup.callback(node.close)
        urls = node.serve("--console", "127.0.0.1:0")
        units = {
            store.name: cleanup.enter_context(
                Obu.open(store, passphrase=PASSPHRASE if store.name == "CAR" else None)
            )
            for store in (folder / "vehicles").iterdir()
        }
        root = folder / "root" / "root.pem"
        yield SimpleNamespace(folder=folder, root=root, node=node, urls=urls, units=units, **facts)


def case(site, operator, *arguments):
    password = site.passwords[operator]
    return site.node.run("case", *arguments, "--operator", operator, input=password)


def keeps(today, old):
    """Whether `today` has all of `old`. It may have further keys."""
    if isinstance(old, dict):
        return all(key in today and keeps(today[key], value) for key, value in old.items())
    if isinstance(old, list):
        return len(today) == len(old) and all(map(keeps, today, old))
    return today == old


def test_authorities_operators_reports_and_the_audit_log_are_whole(site):
    assert len(site.status["authorities"]) == 5 and site.case["suspects"]
    today, old = site.node.run("status"), site.status
    for status in (today, old):  # the release lists them as PostgreSQL happens to keep them
        status["authorities"].sort(key=lambda each: each["name"])
    assert keeps(today, old)
    in_order = {name: sorted(roles) for name, roles in site.operator["operators"].items()}
    assert keeps(site.node.run("operator", "list"), site.operator | {"operators": in_order})
    assert keeps(site.node.run("case", "reports"), site.case)
    assert site.node.run("verify_audit")["entries"] >= site.audit_entries


def test_an_operators_authenticator_is_still_asked_for_and_accepted(site):
    def log_in(code):
        form = {"username": "tess", "password": site.passwords["tess"], "code": code}
        return Console(site.urls["console"]).submit("/login/", **form)

    assert "Dashboard" in log_in(code(site.totp_secret, steps_ahead=1))
    assert "password or code is wrong" in log_in("")


def test_revoked_vehicles_say_who_ordered_it_and_enrolled_ones_are_listed(site):
    def vehicle(*arguments):
        return site.node.run("vehicle", *arguments, "--ltca", "ltca-north")

    evicted, stolen = (vehicle("show", name)["revocation"] for name in ("OFFENDER", "THIEF"))
    assert (evicted["source"], evicted["by"]) == ("ra", "ra") and evicted["at"] <= stolen["at"]
    assert (stolen["source"], stolen["reason"]) == ("operator", "stolen")
    states = {each["id"]: each["enrolment"] for each in vehicle("list")["vehicles"]}
    assert (states["CAR"], states["THIEF"]) == ("valid", "ended")


def test_the_tickets_that_were_revoked_are_still_listed(site):
    directory, now = site.units["CAR"].directory(), int(time.time())
    answer = call(HttpsTransport(), directory.find("ltca-north"), "/v1/revoked-tickets", now)
    ends = {ticket.end for ticket in jws.read(answer.body, RevokedTickets).unverified.tickets}
    assert {site.units[name].pseudonyms()[-1].period.end for name in ("THIEF", "OFFENDER")} <= ends


def test_old_pseudonyms_resolve(site):
    message = site.folder / "TRUCK.message"
    filed = case(site, "ann", "file", message, "--action", "identify", "--reason", "x")["case"]
    for number, vehicle, hops in ((site.open_case, "VISITOR", 3), (filed, "TRUCK", 2)):
        done = case(site, "bob", "approve", number, "--wait", 120)
        assert [hop["ik_matches"] for hop in done["hops"]] == [True] * hops
        assert case(site, "bob", "identity", number)["vehicle"] == vehicle


def test_old_evidence_verifies_and_can_be_exported_again(site):
    case(site, "bob", "evidence", site.finished_case, "--out", site.folder / "again.jws")
    for name in ("evidence.jws", "again.jws"):
        found = site.node.run("verify_evidence", site.folder / name, "--root", site.root)
        assert found["vehicle"] == "OFFENDER"
        assert found["chain"] == ["pca-south", "ltca-south", "ltca-north"]


def test_a_store_keeps_its_credentials(site):
    for name, unit in site.units.items():
        assert (unit.vehicle_id, unit.ltc.hex()) == (name, site.ltcs[name])
        held = [pseudonym.encoded.hex() for pseudonym in unit.pseudonyms()]
        assert held[: len(site.pseudonyms[name])] == site.pseudonyms[name]


@pytest.mark.parametrize(("good", "evicted"), FORMATS)
def test_old_keys_sign_and_old_revocations_hold(site, good, evicted):
    good, evicted, witness = site.units[good], site.units[evicted], site.units["VISITOR"]
    witness.update_crls()
    assert witness.verify(good.sign(b"hello"), max_age=600).payload == b"hello"
    last = [good.pseudonyms()[-1], evicted.pseudonyms()[-1]]
    assert [status.state for status in witness.check_status(last)] == ["good", "revoked"]
    later = Period(last[1].period.end, last[1].period.end + 60)
    for action in (lambda: witness.verify(evicted.sign(b"ice")), lambda: evicted.fetch(later)):
        with pytest.raises(Refusal) as refusal:
            action()
        assert refusal.value.code == "revoked"


@pytest.mark.parametrize("name", ["CAR", "TRUCK"])
def test_a_store_fetches_on(site, name):
    """The truck lost power before it could store its last answer, and needs the same again."""
    unit = site.units[name]
    end = unit.pseudonyms()[-1].period.end
    starts = [pseudonym.period.start for pseudonym in unit.fetch(Period(end, end + 1200))]
    assert starts == list(range(end, end + 1200, 60))


def test_old_tickets_still_forbid_a_second_identity(site):
    token = site.node.run("vehicle", "token", "VISITOR", "--ltca", "ltca-south")["token"]
    with Obu.create(None, site.root.read_bytes(), site.urls["ltca-south"]) as second:
        second.enrol(token)
        with pytest.raises(Refusal) as refusal:
            second.fetch(site.units["VISITOR"].pseudonyms()[-1].period)
    assert refusal.value.code == "overlap"


def test_an_unused_token_enrols(site):
    with Obu.create(None, site.root.read_bytes(), site.urls["ltca-north"]) as unit:
        unit.enrol(site.unused_token)
        assert unit.vehicle_id == "NEW"
        assert unit.fetch(Period(int(time.time()), int(time.time()) + 600))


def test_old_batches_with_no_seed_resolve_from_the_archive(site):
    with probe(site.node, "records.Records") as records:
        records("archive")
    message = site.folder / "VISITOR.message"
    filed = case(site, "ann", "file", message, "--action", "identify", "--reason", "x")["case"]
    done = case(site, "bob", "approve", filed, "--wait", 120)
    assert [hop["ik_matches"] for hop in done["hops"]] == [True] * 3
    witness, old = site.units["VISITOR"], site.units["CAR"].pseudonyms()[:10]
    assert {status.state for status in witness.check_status(old)} == {"good"}


def test_the_roots_folder_remembers_its_authorities_and_certifies_more(site):
    run, root, request = site.node.run, site.root.parent, site.folder / "ra-2.csr"
    url, certificate = "https://127.0.0.1:1", request.with_suffix(".pem")
    options = "--role", "ra", "--domain", "north", "--url", url, "--out", request
    run("create_authority", "ra-2", *options)
    run("certify", request, "--root", root, "--out", certificate)
    run("install", certificate)
    assert "ra-2" in {each["name"] for each in run("status")["authorities"]}
    assert run("root_crl", "--root", root, "--revoke", "pca-south")["revoked"] == ["pca-south"]
