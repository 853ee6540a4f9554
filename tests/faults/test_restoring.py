"""Rule 12: back up, fetch, revoke as stolen, restore. Each authority has a node of its own."""

import csv
import shutil
import signal
import sqlite3
import time
from contextlib import closing
from functools import partial

import pytest

from evaluation.testbed import AuthorityPlan, Deployment
from evaluation.testbed.node import Node
from tests.faults.rig import Watcher, conditions
from tests.production.rig import DOMAINS, new_unit, raw_vehicle
from tests.support.waiting import wait_for
from vpki.errors import Refusal, SecmaceError
from vpki.x509.identity import Role

PLANS = [
    AuthorityPlan("ltca", Role.LTCA, "north"),
    AuthorityPlan("pca", Role.PCA, "north"),
    AuthorityPlan("its", Role.PCA, "north", "ieee1609dot2"),
]
SETTINGS = {"SECMACE_SYNC_INTERVAL": "1", "SECMACE_BACKUP_PASSPHRASE": "for a trial"}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("restoring")
    with Deployment(folder, DOMAINS, PLANS, split=True, environment=lambda _: SETTINGS) as site:
        site.start()
        site.watcher, car = Watcher(site), raw_vehicle(site, "STOLEN")
        site.token, site.unused = site.register("ltca", "LATE"), site.register("ltca", "UNUSED")
        held = [car.pseudonyms(pca, car.cell(n)) for n, pca in enumerate(("pca", "its"), 1)]
        for name, node in site.nodes.items():
            node.run("backup", folder / f"{name}.backup")
        later = [car.pseudonyms(pca, car.cell(n)) for n, pca in enumerate(("pca", "its"), 3)]
        site.unspent = car.ticket("pca", car.cell(5))
        new_unit(site).enrol(site.token)
        site.nodes["ltca"].run("vehicle", "revoke", "STOLEN", "--stolen", "--reason", "a trial")
        site.car, site.held = (
            car,
            dict(zip(("pca", "its"), zip(held, later, strict=True), strict=True)),
        )
        for batch in (*held, *later):
            wait_for(lambda batch=batch: site.watcher.lists(batch), "the eviction")
        wait_until_copied(site)
        yield site


def wait_until_copied(site):
    def copied(name):
        verified, keeper = site.watcher.directory.find(name), "pca" if name == "ltca" else "ltca"
        with closing(sqlite3.connect(site.nodes[keeper].home / "secmace.sqlite3")) as database:
            sql = "SELECT document FROM authority_peercopy WHERE peer = ?"
            held = b"".join(row[0] for row in database.execute(sql, [verified.id]))
        return all(entry.identifier in held for entry in site.watcher.crl(name).entries)

    wait_for(lambda: site.watcher.crl("ltca").entries and all(map(copied, site.nodes)), "copies")


def restore(site, name, *options):
    node = site.nodes[name]
    node.close(signal.SIGKILL)
    shutil.rmtree(node.home)
    lost = int(time.time())  # a CRL of the restore's own second could be the restored node's
    wait_for(lambda: time.time() >= lost + 1, "the next second")
    return node.run("restore", site.folder / f"{name}.backup", *options)


def test_with_no_peer_at_hand_it_says_so_keeps_asking_and_takes_a_saved_crl(site, tmp_path):
    ltca, pca, (known, forgotten) = site.nodes["ltca"], site.nodes["pca"], site.held["pca"]
    files = partial((pca.home / "crls").glob, "[!.]*.crl")
    for serial in (known[0].serial, forgotten[0].serial):
        wait_for(lambda s=serial: any(s in file.read_bytes() for file in files()), "the saved CRL")
    saved = shutil.copytree(
        pca.home / "crls", tmp_path / "crls", ignore=shutil.ignore_patterns(".*")
    )
    for name in ("ltca", "its"):
        site.nodes[name].close(signal.SIGKILL)
    said = restore(site, "pca", "--crl", saved)
    assert said["recovered"]["pca"]["revocations"] == 20 and not said["warnings"]

    said = restore(site, "pca")
    assert said["recovered"]["pca"] == {
        "revocations": 0,
        "tickets": 0,
        "sources": [],
        "until": None,
    }
    assert "are not in force. It keeps asking its, ltca" in said["warnings"][0]
    with pytest.raises(SecmaceError, match="is no CRL or list of revoked tickets that a key"):
        pca.run("recover", next((ltca.home / "crls").iterdir()))
    pca.serve()
    assert {"unrecovered", "hold"} <= conditions(pca).keys()
    wait_for(lambda: "peer" in conditions(pca), "the peers to be missed")

    for name in ("ltca", "its"):  # they first see the restored node's shorter CRL
        site.nodes[name].serve()
    wait_for(lambda: site.watcher.lists(known + forgotten), "the revocations")
    wait_for(lambda: "unrecovered" not in conditions(pca), "the warning to end")


@pytest.mark.parametrize("name", ["pca", "its"])
def test_a_pca_has_its_revocations_back_before_it_serves(site, name):
    wait_until_copied(site)
    before, (known, forgotten) = site.watcher.crl(name).number, site.held[name]
    said = restore(site, name)
    assert "ltca" in said["recovered"][name]["sources"] and not said["warnings"]
    site.nodes[name].serve()
    assert site.watcher.lists(known + forgotten)
    assert site.watcher.crl(name).number > before
    assert site.watcher.states(known) == {"revoked"}
    assert site.watcher.states(forgotten) == {"revoked" if name == "pca" else "unknown"}
    unit = new_unit(site)
    site.nodes["ltca"].run("sync")
    assert unit.directory().find(name).claims.refuses_before == said["refuses_before"][name]


def test_an_ltca_evicts_again_and_no_old_token_works(site, tmp_path):
    ltca = site.nodes["ltca"]
    wait_until_copied(site)
    # The peer that is asked first has only the list of tickets, which does not tell of the theft.
    with closing(sqlite3.connect(site.nodes["its"].home / "secmace.sqlite3", 30)) as database:
        listed = "SELECT 1 FROM authority_peercopy WHERE path = '/v1/revoked-tickets'"
        wait_for(lambda: database.execute(listed).fetchall(), "the copy of the list")
        ltca.close(signal.SIGKILL)
        with database:
            database.execute("DELETE FROM authority_peercopy WHERE path LIKE '/v1/crl/%'")
    said = restore(site, "ltca")
    assert said["recovered"]["ltca"]["revocations"] == 1 and said["void_tokens"] == 2
    assert said["recovered"]["ltca"]["tickets"] >= 3 and said["unknown"]
    assert ltca.run("vehicle", "show", "STOLEN")["status"] == "revoked"
    ltca.serve()
    assert len(site.watcher.crl("ltca").entries) == 1
    with pytest.raises(Refusal, match="revoked"):
        site.car.renew()
    for token in (site.token, site.unused):
        with pytest.raises(Refusal, match="void since ltca was restored"):
            new_unit(site).enrol(token)
    ltca.run("reissue_tokens", tmp_path / "tokens.csv")
    with (tmp_path / "tokens.csv").open(encoding="utf-8-sig") as file:
        tokens = dict(list(csv.reader(file))[1:])
    assert tokens.keys() == {"LATE", "UNUSED"}
    ltca.run("reopen")
    new_unit(site).enrol(tokens["UNUSED"])


def test_a_key_from_after_the_backup_is_named_and_stops_no_other_crl(site):
    its, root = site.nodes["its"], site.root_folder
    request = its.run("roll_key", "its", "--out", site.folder / "next.csr")["request"]
    its.run("install", its.run("certify", request, "--root", root)["certificate"])
    lost = next(a for a in its.run("status")["authorities"] if a["name"] == "its")["keys"][1]
    wait_for(
        lambda: (
            site.nodes["ltca"].run("sync")
            and len(new_unit(site).directory().find("its").certificates) == 2
        ),
        "the key",
    )
    [warning] = restore(site, "its")["warnings"]
    assert f"secmace root_crl --revoke {lost}" in warning
    its.serve()

    [stale] = [state for state in new_unit(site).update_crls() if state.stale]
    assert stale.key_id == lost and "its root must revoke that key" in stale.error

    crl = its.run("root_crl", "--revoke", lost, "--root", root)["crl"]
    its.run("install", crl)
    assert "lost-key" not in conditions(its)

    def all_current():
        site.nodes["ltca"].run("sync")
        return len(new_unit(site).directory().find("its").certificates) == 1

    wait_for(all_current, "peers to take the restored entry")
    assert not any(state.stale for state in new_unit(site).update_crls())


def test_a_backup_never_replaces_another_nodes(site, tmp_path):
    file, empty = site.folder / "ltca.backup", Node(tmp_path / "empty", SETTINGS)
    before = file.read_bytes()
    try:
        empty.run("status")
        for node in (site.nodes["pca"], empty):
            with pytest.raises(SecmaceError, match="is a backup of another node"):
                node.run("backup", file)
    finally:
        empty.close()
    assert file.read_bytes() == before
    site.nodes["ltca"].run("backup", file)
    assert file.read_bytes() != before
