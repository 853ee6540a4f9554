from contextlib import closing

import pytest
from django.core.management import CommandError, call_command
from django.db import OperationalError, connection

from authority.storage import deadlines
from operations.management.commands import backup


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


@pytest.mark.one_server
def test_a_backup_gives_up_on_rows_that_do_not_come(world, settings, monkeypatch):
    if connection.vendor != "postgresql":
        pytest.skip("SQLite has no server that could hang")

    def read_a_stalled_table(*_):
        with closing(connection.copy()) as other:
            other.set_autocommit(False)
            cursor = other.chunked_cursor()
            cursor.execute("SELECT pg_sleep(3)")
            cursor.fetchmany(1)

    monkeypatch.setattr(backup, "take_backup", read_a_stalled_table)
    settings.SECMACE_DATABASE_TIMEOUT = 1
    with pytest.raises(CommandError, match="did not answer within 1 s"):
        call_command("backup", world.folder / "backup")
