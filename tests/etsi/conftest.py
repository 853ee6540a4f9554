import pytest


@pytest.fixture
def door(empty_world):
    """The domain east, whose LTCA and PCA serve ETSI stations, and an RA."""
    from tests.etsi.rig import Door  # only once Django is set up

    return Door(empty_world).populate()
