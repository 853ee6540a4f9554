"""`secmace backup --check`, with what goes wrong around it."""

import shutil
import signal

import pytest

from evaluation.testbed import Node
from operations.backups import archive
from tests.support.waiting import wait_for
from vpki.errors import SecmaceError


@pytest.fixture(scope="module")
def backup(tmp_path_factory):
    """Of an LTCA with an ETSI endpoint, which never serves."""
    folder = tmp_path_factory.mktemp("backup")
    node, request = Node(folder / "node"), folder / "ltca.csr"
    node.run("create_root", folder / "root")
    addresses = "--url", "https://127.0.0.1:1", "--etsi-url", "http://127.0.0.1:2"
    node.run("create_domain", "north")
    role = "--role", "ltca", "--domain", "north"
    node.run("create_authority", "ltca", *role, *addresses, "--out", request)
    node.run("install", node.run("certify", request, "--root", folder / "root")["certificate"])
    node.run("backup", folder / "node.backup")
    return folder / "node.backup"


@pytest.fixture
def passphrase(backup):
    return backup.with_name("node.backup.key").read_text().strip()


def test_a_backup_without_an_encryption_key_fails(backup, passphrase, tmp_path):
    with backup.open("rb") as good, (tmp_path / "bad").open("wb") as bad:
        records = archive.Reader(good, passphrase)
        kept = (each for each in records if "encryption" not in getattr(each, "path", ""))
        archive.write(bad, kept, passphrase)
    node = Node(tmp_path / "node", {"SECMACE_BACKUP_PASSPHRASE": passphrase})
    with pytest.raises(SecmaceError, match=r"trial restore.*keys/ltca-encryption"):
        node.run("backup", "--check", tmp_path / "bad")


def test_a_key_file_that_was_saved_on_windows_opens_it(backup, passphrase, tmp_path):
    (tmp_path / "copy.key").write_bytes(f"{passphrase}\r\n".encode("utf-16"))
    copy = shutil.copy(backup, tmp_path / "copy")
    assert Node(tmp_path / "node").run("backup", "--check", copy)["authorities"] == ["ltca"]


def test_the_keys_go_to_no_other_disk_than_the_chosen_one(backup, tmp_path):
    node = Node(tmp_path / "node", {"TMPDIR": str(tmp_path / "unmounted")})
    with pytest.raises(SecmaceError, match=r"unmounted.*No such file"):
        node.run("backup", "--check", backup)


@pytest.mark.parametrize("on_hang_up", [signal.SIG_DFL, signal.SIG_IGN], ids=["plain", "nohup"])
def test_a_terminal_that_closes_leaves_no_keys_behind(backup, tmp_path, on_hang_up):
    (scratch := tmp_path / "scratch").mkdir()
    node = Node(tmp_path / "node", {"TMPDIR": str(scratch)})
    before = signal.signal(signal.SIGHUP, on_hang_up)
    try:
        check = node.spawn("secmace_site", "backup", "--check", backup)
    finally:
        signal.signal(signal.SIGHUP, before)
    with check:
        wait_for(lambda: list(scratch.glob("*/*")) or check.poll() is not None, "the trial")
        check.send_signal(signal.SIGHUP)
        check.communicate()
    assert not list(scratch.iterdir())
    assert check.returncode == 0 or on_hang_up is signal.SIG_DFL
