import fcntl
import threading

import pytest
from django.db import OperationalError, connection

from authority.storage import deadlines
from authority.storage.transactions import atomic


def test_a_stopped_writer_holds_others_up_only_until_their_deadline(
    settings, tmp_path, django_db_setup, django_db_blocker
):
    """Outside the transaction in which other tests run, since only the outermost queues."""
    settings.SECMACE_HOME = tmp_path
    with (tmp_path / "writers").open("w") as stopped, django_db_blocker.unblock():
        fcntl.flock(stopped, fcntl.LOCK_EX)
        stuck = pytest.raises(OperationalError, match="another process has been writing")
        threads = threading.active_count()
        for _ in range(5):
            with deadlines.within(0.05), stuck, atomic():
                pass
        assert threading.active_count() <= threads + 1
        threading.Timer(0.2, stopped.close).start()
        with atomic():
            assert stopped.closed and connection.in_atomic_block
