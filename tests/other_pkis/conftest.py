import pytest

from tests.console.conftest import keep_the_connection as keep_the_connection
from tests.etsi.conftest import endpoint as endpoint
from tests.obu.conftest import empty_fleet as empty_fleet
from tests.obu.conftest import fleet as fleet
from tests.other_pkis.maker import mock_server


@pytest.fixture
def server():
    with mock_server() as server:
        yield server


@pytest.fixture
def their_ea(endpoint, server):
    """Our AA reaches it over a real socket."""
    from tests.other_pkis.partners import PartnerEa  # only once Django is set up

    return PartnerEa(endpoint, server)


@pytest.fixture
def their_aa(endpoint):
    from tests.other_pkis.partners import PartnerAa

    return PartnerAa(endpoint)
