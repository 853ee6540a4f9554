import pytest

from tests.fleet.conftest import api, keep_the_connection, scene
from tests.obu.conftest import empty_fleet, fleet

__all__ = ["api", "empty_fleet", "fleet", "keep_the_connection", "scene"]


@pytest.fixture
def road(fleet):
    """Both domains have every preset. North issues X.509, and south IEEE 1609.2."""
    from tests.kinds.road import Road

    return Road(fleet).populate()
