import pytest

from tests.console.conftest import keep_the_connection, scene

__all__ = ["keep_the_connection", "scene"]


@pytest.fixture
def api(scene):
    """Makes a caller of the management API. By default it is an operator of all of ltca-north."""
    from functools import partial

    from tests.fleet.calling import Caller

    return partial(Caller.make, scene.world)
