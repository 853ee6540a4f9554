from contextlib import closing

import pytest
from django.db import OperationalError, connection

from authority.storage import deadlines


@pytest.mark.one_server
def test_rows_that_come_in_pieces_have_a_deadline_for_each_piece(db):
    """As a backup reads its tables."""
    if connection.vendor != "postgresql":
        pytest.skip("SQLite has no server that could hang")
    with closing(connection.copy()) as other:
        other.set_autocommit(False)
        cursor = other.chunked_cursor()
        cursor.execute("SELECT n, pg_sleep(3 * n) FROM generate_series(0, 1) n")
        assert cursor.fetchmany(1) == [(0, "")]
        with deadlines.within(0.1), pytest.raises(OperationalError, match=r"within 0\.1 s"):
            cursor.fetchmany(1)
