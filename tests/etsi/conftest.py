import pytest


@pytest.fixture
def endpoint(empty_world):
    """The domain east, whose LTCA and PCA serve ETSI stations, and an RA."""
    from tests.etsi.rig import EtsiEndpoint  # only once Django is set up

    return EtsiEndpoint(empty_world).populate()
