import multiprocessing
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pkcs11
import pytest

from tests.support.softhsm import MODULE, soft_hsm
from vpki.errors import Code, Refusal, SecmaceError, Unreachable
from vpki.keys import ECDSA
from vpki.keys.pkcs11 import HsmKey, disconnect


@pytest.fixture
def key(token):
    return HsmKey.generate(token.uri, "pca", token.pin)


def check_signing(key, data=b"message"):
    key.public_key.verify(key.sign(data), data, ECDSA)


def bare_token():
    disconnect()
    return pkcs11.lib(MODULE).get_token(token_label="secmace")


@pytest.mark.parametrize("label", ["pca", "Göteborg; a=b?c&d/100%"])
def test_a_key_opens_again_from_a_uri_that_holds_no_pin(token, label):
    made = HsmKey.generate(token.uri, label, token.pin)
    disconnect()
    opened = HsmKey(made.uri, token.pin)
    assert opened.public_key == made.public_key
    assert token.pin not in made.uri
    check_signing(opened)


def test_the_private_key_cannot_leave_the_token_and_only_signs(token, key):
    with bare_token().open(user_pin=token.pin) as session:
        private = session.get_key(pkcs11.ObjectClass.PRIVATE_KEY)
        assert private[pkcs11.Attribute.NEVER_EXTRACTABLE]
        assert private[pkcs11.Attribute.ALWAYS_SENSITIVE]
        assert not private[pkcs11.Attribute.DERIVE]
        with pytest.raises(pkcs11.AttributeSensitive):
            private[pkcs11.Attribute.VALUE]


@pytest.mark.parametrize(
    "form",
    [
        "pkcs11:module-path={module};token=secmace;object=pca",
        "pkcs11:token=secmace;module-path={module}?object=pca",
        "pkcs11:token=secmace?module-path={module};object=pca",
        "pkcs11:token=secmace&object=pca&module-path={module}",
        "PKCS11:Token=secmace; object=pca;object-type=private;?module-path={module}\n",
        "pkcs11:slot-id={slot};object=pca?module-name=softhsm2&module-path={module}",
        "pkcs11:library-description=Implementation%20of%20PKCS11;library-manufacturer=SoftHSM;"
        "slot-manufacturer=SoftHSM%20project;token=secmace;object=pca?module-path={module}",
    ],
)
def test_a_uri_is_taken_as_other_tools_write_it(token, key, form):
    slot = bare_token().slot.slot_id
    opened = HsmKey(form.format(module=MODULE, slot=slot), token.pin)
    assert HsmKey(opened.uri, token.pin).public_key == key.public_key


def test_a_uri_with_another_slot_opens_nothing(token, key):
    with pytest.raises(Unreachable, match="not available"):
        HsmKey(key.uri.replace("?", f";slot-id={bare_token().slot.slot_id + 1}?"), token.pin)


def test_threads_share_keys(token, key):
    keys = [key, HsmKey.generate(token.uri, "ltca", token.pin)]
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda n: check_signing(keys[n % 2], b"%d" % n), range(200)))


def test_children_sign_though_forked_while_the_parent_was_signing(key):
    done = threading.Event()

    def keep_signing():
        while not done.wait(0.0005):
            check_signing(key)

    fork = multiprocessing.get_context("fork")
    children = [fork.Process(target=check_signing, args=[key], daemon=True) for _ in range(4)]
    check_signing(key)
    with ThreadPoolExecutor(1) as pool:
        parent = pool.submit(keep_signing)
        for child in children:
            child.start()
            child.join(30)
        done.set()
    parent.result()
    assert [child.exitcode for child in children] == [0] * 4
    check_signing(key)


def test_workers_may_all_log_in_at_once(key):
    def log_in_repeatedly():
        for _ in range(15):
            disconnect()
            check_signing(key)

    fork = multiprocessing.get_context("fork")
    workers = [fork.Process(target=log_in_repeatedly, daemon=True) for _ in range(4)]
    for worker in workers:
        worker.start()
    for worker in workers:
        worker.join(60)
    assert [worker.exitcode for worker in workers] == [0] * 4


def test_signing_fails_while_the_token_is_away_and_resumes_when_it_is_back(token, key):
    for _ in range(2):
        check_signing(key)
        with token.unplugged():
            for attempt in (lambda: key.sign(b""), lambda: HsmKey(key.uri, token.pin)):
                with pytest.raises(Unreachable, match="'secmace' is not available"):
                    attempt()
    check_signing(key)


def test_another_token_with_the_same_labels_is_noticed(tmp_path, key):
    with soft_hsm(tmp_path / "other") as other:
        HsmKey.generate(other.uri, "pca", other.pin)
        with pytest.raises(SecmaceError, match="not the one that was opened"):
            key.sign(b"message")
    check_signing(key)


def test_a_wrong_pin_reaches_the_token_once(token, key):
    def token_saw_a_wrong_pin():
        return bool(bare_token().flags & pkcs11.TokenFlag.USER_PIN_COUNT_LOW)

    for reaches_token in (True, False):
        check_signing(key)  # a good login clears the token's count
        with pytest.raises(SecmaceError, match="PIN of the token 'secmace' is wrong") as failure:
            HsmKey(key.uri, "wrong-pin")
        assert not isinstance(failure.value, Unreachable)
        assert token_saw_a_wrong_pin() == reaches_token


def test_the_last_try_before_a_lock_out_is_not_spent(token, key, monkeypatch):
    # SoftHSM never counts down, so a stand-in reports the flag. It has no way to log in.
    real = bare_token()
    facts = {name: getattr(real, name) for name in ("label", "manufacturer_id", "model", "serial")}
    wary = SimpleNamespace(**facts, slot=real.slot, flags=pkcs11.TokenFlag.USER_PIN_FINAL_TRY)
    library = pkcs11.lib(MODULE)
    stand_in = SimpleNamespace(get_tokens=lambda **_: [wary], finalize=library.finalize)
    monkeypatch.setattr(pkcs11, "lib", lambda _: stand_in)
    with pytest.raises(SecmaceError, match="one more wrong PIN would lock"):
        HsmKey(key.uri, token.pin)


def test_a_missing_pin_is_named(key):
    with pytest.raises(SecmaceError, match="needs a PIN"):
        HsmKey(key.uri, None)


@pytest.mark.parametrize("prefix", ["", "file:", "file://"])
def test_the_pin_may_come_from_a_file_as_an_editor_saves_it(token, tmp_path, prefix):
    (tmp_path / "pin").write_bytes(f"{token.pin}\r\n".encode("utf-8-sig"))
    made = HsmKey.generate(f"{token.uri}&pin-source={prefix}{tmp_path}/pin", "pca", None)
    check_signing(HsmKey(made.uri, None))


def test_a_pin_source_wins_over_a_pin_that_is_given(token, tmp_path):
    (tmp_path / "pin").write_text(token.pin)
    made = HsmKey.generate(f"{token.uri}&pin-source={tmp_path}/pin", "pca", "a passphrase")
    check_signing(HsmKey(made.uri, "a passphrase"))


@pytest.mark.parametrize("source", ["pin", "file:pin"])
def test_relative_paths_still_hold_in_another_folder(token, tmp_path, monkeypatch, source):
    (tmp_path / "pin").write_text(token.pin)
    (tmp_path / "library.so").symlink_to(MODULE)
    monkeypatch.chdir(tmp_path)
    uri = f"pkcs11:token={token.label}?module-path=./library.so&pin-source={source}"
    stored = HsmKey.generate(uri, "pca").uri
    monkeypatch.chdir(token.folder)
    check_signing(HsmKey(stored))


def test_a_pin_that_is_not_utf_8_is_explained(token, key, tmp_path):
    (tmp_path / "pin").write_bytes(b"pin\xff")
    for uri, pin in ((key.uri, "pin\udcff"), (f"{key.uri}&pin-source={tmp_path}/pin", None)):
        with pytest.raises(SecmaceError, match=r"PIN .* is not UTF-8"):
            HsmKey(uri, pin)


def test_a_label_is_never_reused(token, key):
    with pytest.raises(Refusal, match="already has a key 'pca'"):
        HsmKey.generate(token.uri, "pca", token.pin)
    check_signing(key)


def test_destroying_erases_that_key_alone(token, key):
    other = HsmKey.generate(token.uri, "other", token.pin)
    check_signing(key)
    key.destroy()
    key.destroy()
    with pytest.raises(Unreachable, match="has no key 'pca'"):
        key.sign(b"message")
    with pytest.raises(Refusal, match="has no key 'pca'"):
        HsmKey(key.uri, token.pin)
    check_signing(other)
    with bare_token().open(user_pin=token.pin) as session:
        assert [each.label for each in session.get_objects()] == ["other", "other"]


def test_a_key_of_another_kind_is_refused(token):
    with bare_token().open(rw=True, user_pin=token.pin) as session:
        session.generate_keypair(pkcs11.KeyType.RSA, 1024, label="rsa", store=True)
    with pytest.raises(Refusal) as refusal:
        HsmKey(token.uri.replace("?", ";object=rsa?"), token.pin)
    assert refusal.value.code == Code.WRONG_CURVE


@pytest.mark.parametrize(
    ("uri", "cause"),
    [
        ("/etc/key.pem", "starts with pkcs11:"),
        ("pkcs11:object=a", "lacks .module-path"),
        ("pkcs11:token=a?module-path=/absent.so", "names no key"),
        ("pkcs11:object=a;object=b?module-path=/absent.so", "'object' is repeated"),
        ("pkcs11:object=a?module-name=softhsm2", "module-name is not enough: write it as in"),
        ("pkcs11:object=a;slot-id=0x1?module-path=/absent.so", "slot-id .* decimal"),
        ("pkcs11:object=a;pin-value=8642;module-path=/absent.so", "keep the PIN out"),
        ("pkcs11:objekt=a?module-path=/absent.so", "'objekt'"),
        ("pkcs11:object=a?module-path=/absent.so&pin-value=8642", "keep the PIN out"),
        ("pkcs11:object=a?module-path=/absent.so&8642", "name=value"),
        ("pkcs11:object=a?module-path=/absent.so", "cannot load the PKCS#11 library"),
        ("pkcs11:object=a?module-path=/a%00.so", "module-path .* NUL"),
        ("pkcs11:object=a?module-path=/nope%ff.so", "module-path .* not UTF-8"),
        ("pkcs11:object=a?module-path=/nope\udcff.so", "URI is not UTF-8"),
        ("pkcs11:object=a?module-path=/absent.so&pin-source=/a%00", "pin-source .* NUL"),
        ("pkcs11:object=a?module-path=/absent.so&pin-source=file:/a%2500", "pin-source .* NUL"),
        ("pkcs11:object=a?module-path=/absent.so&pin-source=file://[x", "pin-source .* local file"),
        ("pkcs11:object=a?module-path=/absent.so&pin-source=file://a/b", "pin-source .* local"),
    ],
)
def test_a_bad_uri_is_explained_without_showing_a_pin(uri, cause):
    with pytest.raises(SecmaceError, match=cause) as failure:
        HsmKey(uri, "8642")
    assert "8642" not in str(failure.value)
