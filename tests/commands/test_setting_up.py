import json
import stat
from pathlib import Path

import pytest

from tests.support.tables import tables

NEW = "create_authority new --role pca --domain north --url https://a.test:9"
MISTAKES = [
    ("create_root root", "not empty"),
    ("create_root ltca.csr", "ltca.csr"),
    ("create_root other --name Bad/Name", "cannot name a root"),
    ("create_root other --days 0", "whole number"),
    ("create_root other --days 99999", "36,500"),
    ("create_root other --psid 0x7fffffff", "PSID"),
    ("create_root other --pkcs11 nonsense", "pkcs11"),
    ("create_domain north", "already exists"),
    ("create_domain South", "lower-case"),
    ("create_domain south --policy P4", "invalid choice"),
    ("create_domain south --gamma 700 --tau 70", "divide a day"),
    ("create_domain south --tau 1.5", "whole number"),
    ("create_domain south --ltc-days 99999", "30 years"),
    ("create_domain", "required"),
    ("create_authority new --role ltca --domain south --url https://a.test:9", "no domain"),
    ("create_authority new --role ltca --domain north --url https://a.test:9", "already the LTCA"),
    ("create_authority ltca --role pca --domain north --url https://a.test:9", "already has"),
    ("create_authority new --role pca --domain north --url https://a.test:1", "its own port"),
    ("create_authority new --role pca --domain north --url http://a.test", "https://host"),
    ("create_authority new --role pca --domain north --url https://a.test:99999", "https://host"),
    (f"{NEW} --permission 36", "only an IEEE 1609.2 PCA"),
    (f"{NEW} --format ieee1609dot2 --permission 36:zz", "not hex"),
    (f"{NEW} --out nowhere/new.csr", "no folder"),
    (f"{NEW} --out root", "folder"),
    (f"{NEW} --out root/root.pem", "something else"),
    ("certify missing.csr --root root", "cannot read missing.csr"),
    ("certify ltca.pem --root root", "holds a PEM CERTIFICATE"),
    ("certify ltca.csr --root home", "holds no root CA"),
    ("certify ltca.csr --root root --out nowhere/ltca.pem", "no folder"),
    ("certify ltca.csr --root root --out ltca.csr", "something else"),
    ("certify ltca.csr --root root --out root/root.pem", "the root's own certificate"),
    ("install ltca.csr", "holds a PEM CERTIFICATE REQUEST"),
    ("install root", "cannot read root"),
    ("install root/index.json", "not PEM"),
    ("trust nobody pca", "it has: ltca, pca"),
    ("trust ltca pca nobody", "no authority 'nobody'"),
    ("trust ltca pca ltca", "its own peer"),
    ("trust ltca ftp://a.test", "https://host"),
    ("set_policy south --tau 30", "no domain"),
    ("set_policy north --tau 7 --ltc-days 5", "does not divide"),
    ("vehicle", "required"),
    ("vehicle register wvw123", "WVW123 is already registered"),
    (f"vehicle register {'X' * 65}", "64 bytes"),
    ("vehicle register \udcff", "control character"),
    ("vehicle register NEW --description \udcff", "not valid text"),
    ("vehicle register NEW --hours 99999", "a year"),
    ("vehicle register NEW --ltca pca", "no certified LTCA"),
    ("vehicle token NEW", "no vehicle NEW"),
    ("vehicle suspend WVW123", "--reason"),
]


def everything():
    files = {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}
    return files, tables()


def assert_fails(secmace, line, cause):
    before = everything()
    outcome = secmace.run(f"{line} --json")
    assert outcome.status in (1, 2) and cause in json.loads(outcome.out)["error"], line
    assert outcome.err.startswith("error: ") and outcome.err.count("\n") == 1, outcome.err
    assert cause in outcome.err, line
    assert everything() == before, line


def test_each_step_names_the_next_and_all_files_are_private(secmace):
    assert "secmace certify new.csr --root" in secmace.run(NEW).out
    assert "waits for its certificate" in secmace.run("status").out
    assert "secmace install new.pem" in secmace.run("certify new.csr --root root").out
    assert "the certificate of new" in secmace("install new.pem")["installed"]
    assert secmace("install new.pem") == {"installed": []}
    secmace.found("ltca")
    secmace("trust ltca new")
    assert {a["name"]: a["trusts"] for a in secmace("status")["authorities"]} == {
        "ltca": ["new"],
        "new": [],
    }
    assert secmace("vehicle register wvw123")["token"].startswith("enrol-")
    keys = list(Path().glob("*/keys/*.pem"))
    assert [stat.S_IMODE(key.stat().st_mode) for key in keys] == [0o600] * 3
    assert {stat.S_IMODE(key.parent.stat().st_mode) for key in keys} == {0o700}


def test_a_mistake_gets_one_clear_line_and_leaves_nothing_behind(secmace, subtests):
    secmace.found("ltca")
    secmace.found("pca", "pca", 2)
    secmace("vehicle register WVW123")
    for line, cause in MISTAKES:
        with subtests.test(ascii(line)):
            assert_fails(secmace, line, cause)


def test_files_may_travel_through_any_editor(secmace):
    for port, encoding in enumerate(["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"], 1):

        def resave(name, encoding=encoding):
            text = f"Grüße,\n\n{Path(name).read_text()}\n-- \nsent by mail"
            Path(name).write_bytes(text.replace("\n", "\r\n").encode(encoding))

        secmace(f"{NEW}{port} --format ieee1609dot2".replace(" new ", f" pca{port} "))
        resave(f"pca{port}.csr")
        secmace(f"certify pca{port}.csr --root root")
        resave(f"pca{port}.pem")
        assert f"the certificate of pca{port}" in secmace(f"install pca{port}.pem")["installed"]


def test_a_lost_request_can_be_written_again(secmace):
    secmace(NEW)
    Path("new.csr").unlink()
    assert_fails(secmace, NEW, "`roll_key new` writes its request again")
    secmace("roll_key new --out new.csr")
    secmace("certify new.csr --root root")
    assert "the certificate of new" in secmace("install new.pem")["installed"]
    assert len(list(Path("home/keys").iterdir())) == 1


def test_a_node_takes_no_certificate_from_a_second_root(secmace):
    secmace.found("ltca")
    secmace(NEW)
    secmace("create_root other")
    secmace("certify new.csr --root other")
    assert_fails(secmace, "install new.pem", "cross_certify")


@pytest.mark.parametrize(("passphrase", "cause"), [("wrong", "is wrong"), (None, "no passphrase")])
def test_keys_open_only_with_their_passphrase(secmace, settings, passphrase, cause):
    settings.SECMACE_ROOT_PASSPHRASE, settings.SECMACE_KEY_PASSPHRASE = "rööt", "nöde"
    secmace("create_root safe")
    secmace(NEW)
    keys = [*Path("safe/keys").iterdir(), *Path("home/keys").iterdir()]
    assert [b"ENCRYPTED" in key.read_bytes() for key in keys] == [True, True]
    secmace("certify new.csr --root safe")

    settings.SECMACE_ROOT_PASSPHRASE = settings.SECMACE_KEY_PASSPHRASE = passphrase
    assert_fails(secmace, "certify new.csr --root safe", cause)
    assert_fails(secmace, "certify new.csr --root safe", "see SECMACE_ROOT_PASSPHRASE")
    assert_fails(secmace, "install new.pem", cause)
    # A second passphrase would leave a node that no single one can start.
    assert_fails(secmace, "create_authority ra --role ra --domain north --url https://b", cause)

    settings.SECMACE_KEY_PASSPHRASE = "nöde"
    assert secmace("install new.pem")["installed"]


def test_a_passphrase_too_long_for_openssl_is_refused(secmace, settings):
    settings.SECMACE_ROOT_PASSPHRASE = "x" * 1024
    assert_fails(secmace, "create_root other", "1,023 bytes")
