import pytest


@pytest.fixture
def scene(world):
    from tests.console.scene import Scene  # only once Django is set up

    return Scene(world)


@pytest.fixture(autouse=True)
def keep_the_connection(monkeypatch):
    """Django's client would hook this up again after a request, and end the world's transaction."""
    monkeypatch.setattr("django.test.client.close_old_connections", lambda **_: None)


@pytest.fixture
def names(scene):
    from tests.console.actions import set_the_scene

    return set_the_scene(scene)
