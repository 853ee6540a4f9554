import tempfile
from contextlib import ExitStack
from itertools import count
from pathlib import Path

import pytest

from tests.obu.conftest import empty_fleet as empty_fleet
from tests.obu.conftest import fleet as fleet
from tests.radio.client import Stack


@pytest.fixture
def folder():
    """A socket's path may have only some 100 bytes."""
    with tempfile.TemporaryDirectory() as name:
        yield Path(name)


@pytest.fixture
def radio(fleet, folder, monkeypatch):
    """Makes a unit with ten minutes of pseudonyms, and returns a client of its socket."""
    # The service's threads are outside the test's transaction, so they must not reach a server.
    monkeypatch.setattr("obu.network.discovery.Discovery.doubt", lambda _, known, **__: known)
    paths = (folder / f"{n}.sock" for n in count())
    with ExitStack() as cleanup:

        def make(domain="south"):
            unit = fleet.supplied(domain)
            cleanup.enter_context(unit.serving(path := next(paths)))
            stack = Stack(path, cleanup)
            stack.unit = unit
            return stack

        yield make
