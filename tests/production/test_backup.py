import json
import re
import shutil
import stat
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from cryptography import x509

from evaluation.testbed import Deployment, Node
from evaluation.testbed.ports import LOOPBACK, Ports
from operations.backups import archive
from tests.production.rig import AUTHORITIES, DOMAINS, get, new_unit, raw_vehicle
from tests.support.waiting import wait_for
from vpki.errors import Code, Refusal, SecmaceError

PASSPHRASE = "a long phrase, with ünïcode"
WITH_PASSPHRASE = {"SECMACE_BACKUP_PASSPHRASE": PASSPHRASE}


@pytest.fixture
def settings_for(request):
    def settings(database):
        if database == "sqlite":
            return WITH_PASSPHRASE
        url = request.getfixturevalue("postgres").new_database()
        return {**WITH_PASSPHRASE, "DATABASE_URL": url}

    return settings


@pytest.fixture
def new_node(tmp_path):
    nodes = []

    def make(environment=None):
        nodes.append(Node(tmp_path / f"new{len(nodes)}", environment))
        return nodes[-1]

    yield make
    for node in nodes:
        node.close()


@pytest.fixture(scope="module")
def backup(single):
    """Made with no setting. Returns the file and its passphrase."""
    node, path = single.nodes["node"], single.folder / "node.backup"
    node.run("operator", "add", "ana")
    single.register("ltca", "CAR")
    assert node.run("backup", path)["key_file"] == f"{path}.key"
    return path, (single.folder / "node.backup.key").read_text().strip()


def records(path, passphrase):
    with path.open("rb") as file:
        return list(archive.Reader(file, passphrase))


def rows(path, passphrase):
    tables = {}
    for record in records(path, passphrase):
        if isinstance(record, archive.Table):
            current = tables[record.model] = set()
        elif isinstance(record, archive.Row):
            current.add(json.dumps(record.values, sort_keys=True, default=repr))
    return tables


def crl_number(deployment):
    url = f"{deployment.urls['pca']}/v1/crl"
    wait_for(lambda: get(url).status == 200, "the first CRL")
    extensions = x509.load_der_x509_crl(get(url).body).extensions
    return extensions.get_extension_for_class(x509.CRLNumber).value.crl_number


def sequence(deployment):
    return new_unit(deployment).directory().find("pca").claims.sequence


@pytest.mark.parametrize("old, new", [("sqlite", "postgresql"), ("postgresql", "sqlite")])
def test_a_backup_taken_under_load_comes_back_on_the_other_database(
    old, new, tmp_path, settings_for, new_node
):
    path, stop = tmp_path / "node.backup", threading.Event()
    environment = settings_for(old)
    with Deployment(tmp_path, DOMAINS, AUTHORITIES, environment=lambda _: environment) as site:
        site.start()
        node, busy, late = site.nodes["node"], raw_vehicle(site, "BUSY"), raw_vehicle(site, "LATE")
        ticket = busy.ticket("pca", busy.cell(1))
        request = busy.pseudonym_request(ticket)
        held = busy.send("pca", request)

        def drive():
            for ahead in range(2, 140):
                if not stop.wait(0.01):
                    busy.pseudonyms("pca", busy.cell(ahead))

        with ThreadPoolExecutor(1) as pool:
            load = pool.submit(drive)
            try:
                node.run("backup", path)
            finally:
                stop.set()
            load.result()
        forgotten = late.ticket("pca", late.cell(1))
        late.spend(forgotten)
        node.run("status_access", "pseudonyms")
        node.run("status_access", "anyone")
        seen = crl_number(site), sequence(site)
        node.close()

        restored = site.nodes["node"] = new_node(settings_for(new))
        holds = restored.run("restore", path)["refuses_before"]
        assert set(holds) == {"ltca", "pca"}
        restored.run("verify_audit")
        restored.serve()
        assert crl_number(site) > seen[0]
        assert sequence(site) > seen[1]
        again = busy.pseudonym_request(ticket, keys=[busy.keys[k.key] for k in request.keys])
        assert [p.encoded for p in busy.send("pca", again)] == [p.encoded for p in held]
        for second_identity in (
            lambda: late.ticket("pca", forgotten.claims.period),
            lambda: late.spend(forgotten),
        ):
            with pytest.raises(Refusal, match="restored from a backup") as refusal:
                second_identity()
            assert refusal.value.code == Code.POLICY
        for name in holds:
            restored.run("hold", "lift", name, "--reason", "a trial")
        restored.run("reopen")
        fresh = raw_vehicle(site, "FRESH")  # new rows get ids that are free
        assert len(fresh.pseudonyms("pca", fresh.cell(1))) == 10


@pytest.mark.parametrize("database", ["sqlite", "postgresql"])
def test_every_row_and_file_comes_back_as_it_was(
    backup, single, database, settings_for, new_node, tmp_path
):
    path, passphrase = backup
    node = new_node({**settings_for(database), "SECMACE_BACKUP_PASSPHRASE": passphrase})
    node.run("status")  # a node that has only been looked at is still empty
    assert node.run("restore", path, "--last-state")["refuses_before"] == {}
    node.run("backup", tmp_path / "again")
    before, after = rows(path, passphrase), rows(tmp_path / "again", passphrase)
    assert before["auth.user"]
    assert {"otp_totp.totpdevice", "auth.user_groups"} <= set(before)
    assert {table for table in before if not before[table] <= after[table]} <= {
        "authority.audithead",
        "authority.directoryentry",
        "authority.nodestate",
        "authority.publishedcrl",
    }
    old = single.nodes["node"].home
    for file in [old / "secret_key", *old.glob("keys/*")]:
        copy = node.home / file.relative_to(old)
        assert copy.read_bytes() == file.read_bytes()
        assert stat.S_IMODE(copy.stat().st_mode) == 0o600


@pytest.mark.parametrize("database", ["sqlite", "postgresql"])
def test_a_backup_with_older_tables_is_migrated_on_the_way(
    backup, database, settings_for, new_node, tmp_path
):
    path, passphrase = backup
    old = new_node({"SECMACE_BACKUP_PASSPHRASE": passphrase})
    old.run("restore", path)
    back = old.spawn("secmace_site", "migrate", "vehicles", "0004")
    assert "Unapplying vehicles.0005" in back.communicate()[0]
    old.run("backup", tmp_path / "old")
    applied = records(tmp_path / "old", passphrase)[0].migrations
    assert max(name for app, name in applied if app == "vehicles").startswith("0004")

    node = new_node({**settings_for(database), "SECMACE_BACKUP_PASSPHRASE": passphrase})
    assert node.run("restore", tmp_path / "old")["refuses_before"]
    assert node.run("vehicle", "show", "CAR")["status"] == "active"
    assert "ana" in node.run("operator", "list")["operators"]
    assert node.run("verify_audit")["entries"] > 0
    assert not list(node.home.glob(".upgrade-*"))


def test_with_no_setting_a_backup_is_still_encrypted_and_restores(backup, new_node):
    path, _ = backup
    assert b"PRIVATE KEY" not in path.read_bytes()
    for file in path.parent.glob("node.backup*"):
        assert stat.S_IMODE(file.stat().st_mode) == 0o600
    done = subprocess.run(
        [sys.executable, "-m", "secmace_site", "restore", path],
        env=new_node().environment,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert "ltca issues nothing for periods that start before 2" in done.stdout


def test_a_bad_file_is_refused_before_anything_changes(backup, new_node, tmp_path):
    path, passphrase = backup
    whole, node, bad = path.read_bytes(), new_node(), tmp_path / "bad"
    node.takes_templates = False
    shutil.copy(path, bad)
    with pytest.raises(SecmaceError, match="set SECMACE_BACKUP_PASSPHRASE"):
        node.run("restore", bad)
    for content, phrase, cause in [
        (b"", passphrase, "not a SECMACE backup"),
        (whole.replace(b"backup 1", b"backup 2", 1), passphrase, "newer release"),
        (whole, "another phrase", "passphrase is wrong"),
        (whole[:20], passphrase, "cut short"),
        (whole[:-1], passphrase, "cut short"),
        (whole + b"\0", passphrase, "damaged"),
        (whole[:-99] + bytes([whole[-99] ^ 1]) + whole[-98:], passphrase, "damaged"),
    ]:
        bad.write_bytes(content)
        (tmp_path / "bad.key").write_text(phrase + "\r\n")
        with pytest.raises(SecmaceError, match=cause):
            node.run("restore", bad)
    assert [file.name for file in node.home.iterdir()] == ["node.log"]


def test_a_restore_that_cannot_finish_leaves_an_empty_node(backup, new_node, tmp_path):
    good, node, bad = records(*backup), new_node(WITH_PASSPHRASE), tmp_path / "bad"

    def restore(content):
        with bad.open("wb") as file:
            archive.write(file, content, PASSPHRASE)
        node.run("restore", bad)

    for name in ("keys/../../outside", str(tmp_path / "outside")):
        with pytest.raises(SecmaceError, match="not a file of a node"):
            restore([*good, archive.File(name, b"x")])
    assert not (tmp_path / "outside").exists()
    with pytest.raises(SecmaceError, match="newer release"):
        restore([archive.Manifest(0, [("authority", "9999_later")]), *good[1:]])
    with pytest.raises(SecmaceError, match="keys/pca"):
        restore([r for r in good if not getattr(r, "path", "").startswith("keys/pca")])
    assert not list(node.home.glob("keys/*"))
    restore(good)


def test_neither_command_overwrites_what_is_not_its_own(backup, single, new_node, tmp_path):
    node, notes = single.nodes["node"], tmp_path / "notes"
    notes.write_text("mine")
    with pytest.raises(SecmaceError, match="is not a backup"):
        node.run("backup", notes)
    assert notes.read_text() == "mine"
    with pytest.raises(SecmaceError, match="needs an empty node"):
        node.run("restore", backup[0])
    empty = new_node()
    empty.takes_templates = False
    with pytest.raises(SecmaceError, match="no node to back up"):
        empty.run("backup", tmp_path / "nothing")
    assert not list(tmp_path.glob("*nothing*"))


def test_a_check_restores_the_backup_and_leaves_no_trace(backup, new_node, tmp_path):
    (scratch := tmp_path / "scratch").mkdir()
    with Ports() as ports:
        # The node's own database is down, and its home does not hold it.
        url = f"postgresql://{LOOPBACK}:{ports.reserve()}/node"
        node = new_node({"DATABASE_URL": url, "TMPDIR": str(scratch)})
        before = backup[0].read_bytes()
        checked = node.run("backup", "--check", backup[0])
    assert checked["authorities"] == ["ltca", "pca", "ra"]
    assert checked["rows"]["vehicles.vehicle"] == 1 and checked["audit_entries"] > 0
    assert [file.name for file in node.home.iterdir()] == ["node.log"]
    assert backup[0].read_bytes() == before and not list(scratch.iterdir())


def test_a_check_fails_for_a_backup_that_only_decrypts(backup, new_node, tmp_path):
    (scratch := tmp_path / "scratch").mkdir()
    good, bad = records(*backup), tmp_path / "bad"
    node = new_node({**WITH_PASSPHRASE, "TMPDIR": str(scratch)})
    log = next(n for n, r in enumerate(good) if getattr(r, "model", "") == "authority.auditentry")
    for content, cause in [
        ([r for r in good if not getattr(r, "path", "").startswith("keys/pca")], "keys/pca"),
        (good[: log + 1] + good[log + 2 :], "audit entry .* removed"),
    ]:
        with bad.open("wb") as file:
            archive.write(file, content, PASSPHRASE)
        with pytest.raises(SecmaceError, match=f"failed its trial restore.*{cause}"):
            node.run("backup", "--check", bad)
    bad.write_bytes(bad.read_bytes()[:-1])
    with pytest.raises(SecmaceError, match="cut short"):
        node.run("backup", "--check", bad)
    assert not list(scratch.iterdir())


@pytest.mark.parametrize("stale", [True, False])
def test_restore_warns_if_a_new_shell_would_use_another_database(backup, postgres, tmp_path, stale):
    url = postgres.new_database()
    stored = postgres.url_of("old").replace("@", ":hidden@") if stale else f"{url}?sslmode=prefer"
    (tmp_path / "environment").write_text(f"DATABASE_URL={stored}\n")
    with Node(tmp_path, {"DATABASE_URL": url}).spawn("secmace_site", "restore", backup[0]) as run:
        said = run.communicate()[0]
    assert run.returncode == 0 and "`freeze lift`" in said and "hidden" not in said
    warning = f"/old, which a new shell .* DATABASE_URL in {tmp_path}/environment"
    assert bool(re.search(warning, said)) == ("WARNING" in said) == stale


def test_a_check_needs_the_keys_passphrase_and_cleans_up_when_stopped(new_node, tmp_path):
    (scratch := tmp_path / "scratch").mkdir()
    settings = {**WITH_PASSPHRASE, "SECMACE_KEY_PASSPHRASE": "for keys", "TMPDIR": str(scratch)}
    with Deployment(tmp_path, DOMAINS, AUTHORITIES[:1], environment=lambda _: settings) as site:
        site.create()
        node, path = site.nodes["node"], tmp_path / "node.backup"
        node.run("backup", path)
        assert node.run("backup", "--check", path)["authorities"] == ["ltca"]
        with node.spawn("secmace_site", "backup", "--check", path) as check:
            wait_for(lambda: list(scratch.glob("secmace-check-*")), "the temporary node")
            check.terminate()
    assert check.returncode == 130 and not list(scratch.iterdir())
    with pytest.raises(SecmaceError, match=r"passphrase|PASSPHRASE"):
        new_node(WITH_PASSPHRASE).run("backup", "--check", path)
