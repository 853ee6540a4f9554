import pytest

from tests.support.softhsm import soft_hsm


@pytest.fixture
def token(tmp_path):
    with soft_hsm(tmp_path / "hsm") as token:
        yield token
