from contextlib import ExitStack

import pytest

from tests.obu.rig import Fleet


@pytest.fixture
def empty_fleet(empty_world, tmp_path):
    with ExitStack() as stack:
        yield Fleet(empty_world, tmp_path, stack)


@pytest.fixture
def fleet(empty_fleet):
    empty_fleet.world.populate()
    return empty_fleet
