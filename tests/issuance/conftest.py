import pytest


@pytest.fixture(scope="session")
def saved_worlds():
    return {}


@pytest.fixture
def world_under(empty_world, saved_worlds, tmp_path_factory, monkeypatch):
    """`empty_world.populate` for the policies of north and south, done once for each pair."""
    from authority import allowances
    from tests.issuance.saved_world import SavedWorld

    monkeypatch.setattr(allowances, "_memory", allowances._Memory())

    def populate(north=None, south=None):
        if saved := saved_worlds.get((north, south)):
            saved.copy_to(empty_world)
        else:
            empty_world.populate(north, south)
            saved_worlds[north, south] = SavedWorld(empty_world, tmp_path_factory.mktemp("saved"))
        return empty_world

    return populate


@pytest.fixture
def world(world_under):
    return world_under()
