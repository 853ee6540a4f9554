import pytest


@pytest.fixture
def scene(world):
    from tests.console.scene import Scene  # only once Django is set up

    return Scene(world)
