"""`verify --its-root` says when it could not tell whether the signer is revoked."""

import json
from types import SimpleNamespace

import pytest

from obu.cli import main, messages
from tests.its.pki import FORMAT, NOW, Pki
from vpki.revocation import Crl

OWN, OTHER = Pki(), Pki()


def crl(pki=OWN, issued=NOW - 60, due=NOW + 540, delta=False):
    return FORMAT.build_crl(Crl(7, issued, due, [], delta), pki.issuer, pki.key)


@pytest.mark.parametrize(
    ("crls", "warns"),
    [
        pytest.param([], True, id="none"),
        pytest.param([crl(due=NOW - 1)], True, id="overdue"),
        pytest.param([crl(issued=NOW + 300)], True, id="not yet issued"),
        pytest.param([crl(delta=True)], True, id="delta"),
        pytest.param([crl(OTHER)], True, id="another PCA's"),
        pytest.param([crl(due=NOW - 1), crl(delta=True), crl(OTHER)], True, id="each in part"),
        pytest.param([crl()], False, id="current"),
        pytest.param([crl(OTHER), crl(), crl(delta=True)], False, id="among others"),
    ],
)
def test_it_warns_unless_a_current_full_crl_governs_the_signer(
    crls, warns, tmp_path, capsys, monkeypatch
):
    monkeypatch.setattr(messages, "time", SimpleNamespace(time=lambda: NOW))
    (tmp_path / "message").write_bytes(FORMAT.sign_message(*OWN.pseudonym(), b"hi", NOW))
    given = [("root", OWN.root), ("root", OTHER.root), ("certificate", OWN.pca)]
    options = []
    for number, (kind, content) in enumerate(given + [("crl", each) for each in crls]):
        (tmp_path / str(number)).write_bytes(content)
        options += [f"--its-{kind}", str(tmp_path / str(number))]
    assert main(["verify", str(tmp_path / "message"), "--json", *options]) == 0
    printed = capsys.readouterr()
    assert ("may be revoked" in printed.err) == warns
    assert json.loads(printed.out)["crl_stale"] == warns
