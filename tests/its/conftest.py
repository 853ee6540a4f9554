import pytest

from tests.its.pki import Pki


@pytest.fixture(scope="module")
def pki():
    return Pki()
