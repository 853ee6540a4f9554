import fcntl
import threading

import pytest
from django.db import OperationalError, connection

from authority.storage import compiled_sql, deadlines


@pytest.mark.django_db(transaction=True)
def test_a_writer_that_was_stopped_holds_up_the_others_only_until_their_deadline(
    settings, tmp_path
):
    settings.SECMACE_HOME = tmp_path
    with (tmp_path / "writers").open("w") as stopped:
        fcntl.flock(stopped, fcntl.LOCK_EX)
        threading.Timer(2, stopped.close).start()
        stuck = pytest.raises(OperationalError, match="another process has been writing")
        with deadlines.within(0.1), stuck, compiled_sql.writing():
            pass
        with compiled_sql.writing():
            assert stopped.closed and connection.in_atomic_block
