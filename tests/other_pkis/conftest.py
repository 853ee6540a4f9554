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


@pytest.fixture(scope="session")
def real_transport():
    """As it is before a world puts its own there."""
    from authority.federation import peers

    return peers.prompt_transport


@pytest.fixture
def their_ea(real_transport, endpoint, server, monkeypatch):
    """Our AA reaches it over a real socket."""
    from tests.other_pkis.partners import PartnerEa  # only once Django is set up

    inside, outside = endpoint.world.transport.request, real_transport.request

    def request(method, url, **options):
        return (outside if url.startswith(server.url) else inside)(method, url, **options)

    monkeypatch.setattr(endpoint.world.transport, "request", request)
    return PartnerEa(endpoint, server)


@pytest.fixture
def their_aa(endpoint):
    from tests.other_pkis.partners import PartnerAa

    return PartnerAa(endpoint)
