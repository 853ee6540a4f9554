import pytest

from tests.console.conftest import keep_the_connection, scene  # noqa: F401


@pytest.fixture(scope="session")
def running_provider():
    from tests.sign_on.provider import MockProvider, fit_to_authlib

    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("AUTHLIB_INSECURE_TRANSPORT", "1")  # for the mock
        fit_to_authlib(patch)
        provider = MockProvider()
        with provider.serving() as provider.issuer:
            yield provider


@pytest.fixture
def provider(running_provider):
    running_provider.reset()
    return running_provider


@pytest.fixture
def office(scene, provider, settings):  # noqa: F811
    from tests.sign_on.office import Office

    provider.register("http://testserver", "https://pki.test:8443")
    settings.SECMACE_SIGN_ON_SECRET = provider.secret
    return Office(scene, provider)
