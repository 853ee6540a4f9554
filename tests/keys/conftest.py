import pytest

from tests.support.softhsm import soft_token


@pytest.fixture
def token(tmp_path):
    with soft_token(tmp_path / "hsm") as token:
        yield token
