"""A key that is not its certificate's signs nothing."""

import pytest

from authority.keys.founding import certification_request
from authority.models import AuthorityKey
from authority.node import health, snapshot
from authority.node.configuration import renew_entries
from pca.models import Batch
from tests.node.test_health import ask
from vpki.directory.entries import ENTRY_LIFETIME
from vpki.directory.root import Root
from vpki.errors import SecmaceError, Unreachable
from vpki.keys import SoftwareKey


@pytest.fixture
def put_right(world, settings, monkeypatch):
    """The file of pca-north holds another key until this is called."""
    monkeypatch.setattr(health, "_proven", {})
    file = settings.SECMACE_HOME / world.authority("pca-north").key_at(world.now).location
    right = file.read_bytes()
    file.write_bytes(SoftwareKey.generate().to_pem(None))
    monkeypatch.setattr(snapshot, "_loaded", None)
    snapshot._open.cache_clear()
    yield lambda: file.write_bytes(right)
    file.write_bytes(right)
    snapshot._open.cache_clear()


def test_a_pca_with_a_wrong_key_is_not_ready_and_spends_no_ticket(world, put_right, caplog):
    vehicle = world.vehicle()
    assert ask(world, "pca-north")[0] == 503
    assert "holds another key" in caplog.text
    with pytest.raises(Unreachable):
        vehicle.pseudonyms("pca-north", vehicle.cell())
    assert not Batch.objects.exists()
    put_right()
    assert ask(world, "pca-north")[0] == 200
    assert world.directory.verify_pseudonym(vehicle.pseudonyms("pca-north", vehicle.cell(1))[0])


def test_a_wrong_key_signs_no_request_and_no_directory_entry(world, put_right):
    with pytest.raises(SecmaceError, match="holds another key"):
        certification_request(AuthorityKey.objects.get(authority__name="pca-north"))
    entry = world.authority("pca-north").entry.jws
    world.wait(ENTRY_LIFETIME // 2)
    with pytest.raises(SecmaceError, match="pca-north cannot renew"):
        renew_entries(world.now)
    assert world.authority("pca-north").entry.jws == entry


def test_a_key_is_compared_once(world, monkeypatch):
    key = world.authority("ra").key_at(world.now)
    opened = key.signer
    monkeypatch.setattr(snapshot, "open_key", None)
    assert key.signer is opened


def test_a_root_with_a_wrong_key_signs_nothing(tmp_path):
    root = Root.create(tmp_path / "root", "root", 1_800_000_000)
    next(root.folder.glob("keys/*.pem")).write_bytes(SoftwareKey.generate().to_pem(None))
    with pytest.raises(SecmaceError, match="holds another key"):
        root.publish_crl(1_800_000_001)
