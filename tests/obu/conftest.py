from contextlib import ExitStack
from types import SimpleNamespace

import pytest

from obu.network import discovery
from tests.obu.rig import Fleet


def in_this_thread(work, _delay):
    work()
    return SimpleNamespace(join=lambda _: None)


@pytest.fixture
def empty_fleet(empty_world, tmp_path, monkeypatch):
    # Another thread would have another connection, outside the test's transaction.
    monkeypatch.setattr(discovery, "in_background", in_this_thread)
    with ExitStack() as stack:
        yield Fleet(empty_world, tmp_path, stack)


@pytest.fixture
def fleet(empty_fleet):
    empty_fleet.world.populate()
    return empty_fleet
