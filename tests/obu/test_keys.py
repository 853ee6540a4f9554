import subprocess
import sys

import pkcs11
import pytest
from cryptography.hazmat.primitives.serialization import load_pem_private_key

from obu import SecmaceError, Unreachable
from tests.obu.rig import Killed
from tests.support.programs import require_program
from tests.support.softhsm import MODULE, soft_hsm
from vpki.formats.registry import read_pseudonym
from vpki.its.verification import verify_certificate
from vpki.keys import SoftwareKey, encode_key
from vpki.keys.pkcs11 import HsmKey, disconnect
from vpki.policy import Policy


def acquire_known_keys(fleet, obu):
    keys = [SoftwareKey.generate() for _ in range(10)]
    obu.acquire(Policy().next_refill(fleet.next(1), fleet.world.now), keys=keys)
    return [key.private_key.private_numbers().private_value.to_bytes(32) for key in keys]


def found_on_disk(fleet, secrets):
    # In another process: closing a database's file here would drop SQLite's locks on it.
    stored = subprocess.check_output(["cat", *fleet.home.iterdir()])
    return [secret in stored for secret in secrets]


def test_expired_keys_leave_no_copy_in_the_files(fleet):
    obu = fleet.enrolled(on_disk=True)
    secrets = acquire_known_keys(fleet, obu)
    fleet.world.wait(185)
    assert obu.delete_expired() == 3
    assert found_on_disk(fleet, secrets) == [False] * 3 + [True] * 7


def test_a_passphrase_seals_the_keys_and_is_needed_only_to_sign(fleet):
    obu = fleet.enrolled(on_disk=True, passphrase="sésame")
    assert not any(found_on_disk(fleet, acquire_known_keys(fleet, obu)))
    message = fleet.reopen(passphrase="sésame").sign(b"x")
    assert fleet.reopen().verify(message).payload == b"x"
    for passphrase, cause in ((None, "no passphrase"), ("wrong", "passphrase is wrong")):
        with pytest.raises(SecmaceError, match=cause):
            fleet.reopen(passphrase=passphrase).sign(b"x")


def test_exported_files_load_and_chain(fleet, tmp_path):
    obu, folder = fleet.supplied(), tmp_path / "out"
    obu.fetch(fleet.next(1200), domain="south")
    files = obu.export(folder)
    assert [file.suffix for file in files] == [".pem"] * 10 + [".oer"] * 10
    assert not [path for path in (folder, *folder.iterdir()) if path.stat().st_mode & 0o077]
    for file in files:
        key = load_pem_private_key(file.with_suffix(".key").read_bytes(), None)
        assert encode_key(key.public_key()) == read_pseudonym(file.read_bytes()).key
    root, pca = (path.read_bytes() for path in sorted(folder.glob("chain-*.oer")))
    last, now = files[-1].read_bytes(), fleet.world.now
    assert (
        len(verify_certificate(last, anchors=[root], certificates=[pca], now=now + 1199).chain) == 3
    )
    command = [require_program("openssl"), "verify", "-x509_strict", "-attime", str(now)]
    chain = ["-CAfile", folder / "root.pem", "-untrusted", *folder.glob("chain-*.pem")]
    subprocess.run([*command, *chain, files[0]], check=True, capture_output=True)


@pytest.fixture
def token(tmp_path):
    with soft_hsm(tmp_path / "hsm") as token:
        yield token


def keys_in(token):
    disconnect()
    library = pkcs11.lib(MODULE)
    with library.get_token(token_label=token.label).open(user_pin=token.pin) as session:
        private = {pkcs11.Attribute.CLASS: pkcs11.ObjectClass.PRIVATE_KEY}
        return len(list(session.get_objects(private)))


def test_keys_are_made_used_and_destroyed_in_a_token(fleet, token, tmp_path):
    obu = fleet.supplied(on_disk=True, token=token.uri, passphrase=token.pin)
    obu.renew()
    shown = [k["identity"] for _, path, k in fleet.network.sent if path == "/v1/tickets"]
    assert shown[0].certificate != obu.ltc
    assert keys_in(token) == 11
    obu = fleet.reopen(passphrase=token.pin)
    assert obu.verify(obu.sign(b"x")).pseudonym == obu.current()
    first = obu.export(tmp_path / "out")[0]
    assert not list(first.parent.glob("*.key"))
    held = HsmKey(first.with_suffix(".uri").read_text(), token.pin)
    assert encode_key(held.public_key) == obu.current().key
    fleet.world.wait(600)
    assert obu.delete_expired() == 10
    assert keys_in(token) == 1


def test_a_units_pin_source_holds_in_any_folder_and_over_a_passphrase(
    fleet, token, tmp_path, monkeypatch
):
    (tmp_path / "pin").write_text(token.pin)
    monkeypatch.chdir(tmp_path)
    fleet.enrolled(on_disk=True, token=f"{token.uri}&pin-source=pin")
    monkeypatch.chdir(token.folder)
    obu = fleet.reopen(passphrase="not the PIN")
    obu.fetch(fleet.next(1))
    assert obu.verify(obu.sign(b"x")).pseudonym == obu.current()


def test_a_key_that_was_replaced_in_the_token_signs_nothing(fleet, token):
    obu = fleet.enrolled(on_disk=True, token=token.uri, passphrase=token.pin)
    uri = obu._enrolment.require().key.uri
    HsmKey(uri, token.pin).destroy()
    HsmKey.generate(token.uri, uri.partition("object=")[2].partition("?")[0], token.pin)
    with pytest.raises(SecmaceError, match="holds another key"):
        fleet.reopen(passphrase=token.pin).renew()


def test_a_crash_leaves_no_stray_key_in_the_token(fleet, token, monkeypatch):
    obu = fleet.enrolled(on_disk=True, token=token.uri, passphrase=token.pin)
    generate, made = HsmKey.generate, []

    def generate_three(*arguments):
        if len(made) == 3:
            raise Killed
        made.append(generate(*arguments))

    with monkeypatch.context() as patch, pytest.raises(Killed):
        patch.setattr(HsmKey, "generate", generate_three)
        obu.fetch(fleet.next(600))
    assert keys_in(token) == 4
    assert len(fleet.reopen(passphrase=token.pin).fetch(fleet.next(600))) == 10
    assert keys_in(token) == 11


def test_the_unit_and_its_command_import_no_django():
    code = "import sys, obu.cli; print(*{name.partition('.')[0] for name in sys.modules})"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert "obu" in loaded
    assert not loaded & {"django", "rest_framework", "celery", "authority"}


@pytest.mark.parametrize("path", ["/v1/exchanges", "/v1/pseudonyms"])
def test_a_visitors_bound_keys_outlast_an_outage_and_none_is_left_over(fleet, token, path):
    def down(_):
        raise Unreachable("it is down")

    obu = fleet.enrolled(on_disk=True, token=token.uri, passphrase=token.pin)
    wanted, fleet.network.meddle[path] = fleet.next(600), down
    with pytest.raises(Unreachable):
        obu.fetch(wanted, domain="south")
    assert keys_in(token) == 11
    fleet.network.meddle.clear()
    fleet.world.wait(250)
    obu = fleet.reopen(passphrase=token.pin)
    held = obu.fetch(wanted, domain="south")
    assert keys_in(token) == 1 + len(held) < 11
    assert obu.verify(obu.sign(b"x")).pseudonym in held
