"""Rule 13: a command that is stopped, as by Ctrl-Z, does not hold up the next without end."""

import fcntl
import os

import pytest

from authority.management import base
from vpki.directory import root
from vpki.errors import SecmaceError


@pytest.fixture
def hold(request, monkeypatch):
    def hold(path):
        descriptor = os.open(path, os.O_RDONLY)
        request.addfinalizer(lambda: os.close(descriptor))
        fcntl.flock(descriptor, fcntl.LOCK_EX)

    for module in (base, root):
        monkeypatch.setattr(module, "_LOCK_SECONDS", 0.05)
    return hold


def test_at_a_node(hold, settings, tmp_path):
    settings.SECMACE_HOME = tmp_path
    (tmp_path / "lock").touch()
    hold(tmp_path / "lock")
    with pytest.raises(SecmaceError, match=r"another command has kept .* busy for 0.05 s"):
        base.prepare_node()


def test_at_the_root(hold, tmp_path):
    made = root.Root.create(tmp_path / "root", "root", 1_900_000_000)
    hold(made.folder)
    with pytest.raises(SecmaceError, match="another command has kept"), made.locked():
        pytest.fail("two commands hold the root")
