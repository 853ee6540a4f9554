from evaluation.testbed import Deployment
from tests.production.rig import AUTHORITIES, DOMAINS, get
from tests.support.postgres import Postgres


def test_the_first_request_after_the_database_restarts_is_answered(tmp_path):
    with Postgres() as postgres:
        settings = {"DATABASE_URL": postgres.new_database()}
        with Deployment(tmp_path, DOMAINS, AUTHORITIES, environment=lambda _: settings) as made:
            url = f"{made.start().urls['ltca']}/v1/directory"
            assert get(url).status == 200
            postgres.stop()
            postgres.start()
            assert get(url).status == 200
            postgres.stop()
            assert get(url).status == 503
