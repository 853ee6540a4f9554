from evaluation.testbed import postgres
from tests.support.programs import require_program


class Postgres(postgres.Postgres):
    """Skips the test, or fails it in CI, where PostgreSQL is not installed."""

    def __enter__(self):
        require_program("initdb", *filter(None, [postgres.find_programs()]))
        return super().__enter__()
