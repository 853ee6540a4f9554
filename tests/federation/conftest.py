import pytest

from tests.federation.slapd import BASE, PASSWORD, PUBLISHER, Slapd


@pytest.fixture
def slapd(tmp_path, settings):
    """Name it before `world`, so that its certificate is dated by the real clock."""
    with Slapd(tmp_path / "slapd") as server:
        settings.SECMACE_LDAP_URL = server.url
        settings.SECMACE_LDAP_BASE_DN = BASE
        settings.SECMACE_LDAP_BIND_DN = PUBLISHER
        settings.SECMACE_LDAP_PASSWORD = PASSWORD
        yield server
