import pytest

from evaluation.testbed import Deployment
from tests.production.rig import AUTHORITIES, DOMAINS


@pytest.fixture(scope="module")
def single(tmp_path_factory):
    """An LTCA, a PCA and an RA on one node with SQLite, set up but not serving."""
    with Deployment(tmp_path_factory.mktemp("single"), DOMAINS, AUTHORITIES) as deployment:
        deployment.create()
        deployment.introduce()
        yield deployment
