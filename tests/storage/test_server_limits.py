"""PostgreSQL itself ends what a frozen or vanished replica leaves behind."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import pytest
from django.db import OperationalError, connection

from authority.storage import deadlines, writability
from authority.storage.postgresql import server_limits
from tests.support.pgbouncer import pgbouncer
from tests.support.waiting import wait_for

pytestmark = pytest.mark.one_server
LOCK = "SELECT pg_advisory_xact_lock(7)"


@pytest.fixture(params=["direct", "pooled"])
def connect(request, db, settings, monkeypatch):
    """Makes another connection, as another replica would have."""
    if connection.vendor != "postgresql":
        pytest.skip("SQLite has no server")
    monkeypatch.setattr(server_limits, "_LEAST_IDLE_SECONDS", 1)
    with ExitStack() as stack:
        place = {"HOST": "127.0.0.1"}
        if request.param == "pooled":
            place["PORT"] = stack.enter_context(pgbouncer(request.getfixturevalue("postgres")))

        def connect(*, timeout, transaction=False):
            settings.SECMACE_DATABASE_TIMEOUT = timeout
            other = connection.copy()
            other.settings_dict.update(place)
            other.inc_thread_sharing()
            stack.enter_context(closing(other)).set_autocommit(not transaction)
            return other.cursor()

        yield connect


def waiters(postgres):
    return postgres.query("SELECT pid FROM pg_stat_activity WHERE wait_event_type = 'Lock'")


def test_a_holder_that_freezes_loses_its_lock(connect):
    holder = connect(timeout=1, transaction=True)
    holder.execute("SELECT 1")
    holder.db.commit()  # every transaction needs the limits, and not only the first
    holder.execute(LOCK)
    connect(timeout=5).execute(LOCK)
    with pytest.raises(OperationalError):
        holder.db.commit()


@pytest.mark.parametrize("transaction", [False, True])
def test_a_waiter_that_gives_up_leaves_no_backend(connect, postgres, transaction):
    connect(timeout=60, transaction=True).execute(LOCK)
    waiter = connect(timeout=60, transaction=transaction)
    with deadlines.within(0.2), pytest.raises(OperationalError, match="did not answer"):
        waiter.execute(LOCK)
    wait_for(lambda: not waiters(postgres), "the backend to end", 5)


def test_the_server_ends_a_wait_for_a_lock(connect):
    connect(timeout=60, transaction=True).execute(LOCK)
    waiter = connect(timeout=1)
    with deadlines.within(5), pytest.raises(OperationalError, match="lock timeout"):
        waiter.execute(LOCK)


def test_the_server_looks_whether_a_silent_client_is_still_there(connect):
    cursor = connect(timeout=30, transaction=True).db.chunked_cursor()
    cursor.execute("SELECT setting FROM pg_settings WHERE name = 'tcp_user_timeout'")
    assert cursor.fetchmany(1) == [("30000",)]


def test_the_probe_names_a_session_that_sits_on_a_lock(connect, postgres, monkeypatch):
    monkeypatch.setattr(writability, "_STUCK_SECONDS", 0.5)
    holder, waiter, observer = (connect(timeout=60, transaction=t) for t in (True, False, False))
    monkeypatch.setattr(writability, "connection", observer.db)
    holder.execute(f"{LOCK}, pg_backend_pid()")
    pid = holder.fetchone()[1]
    time.sleep(0.6)
    assert not writability.probe().fault  # it is in nobody's way
    with ThreadPoolExecutor(1) as pool:
        pool.submit(waiter.execute, LOCK)
        try:
            wait_for(lambda: waiters(postgres), "the waiter")
            assert f"session {pid} is idle" in writability.probe().fault
        finally:
            holder.db.rollback()
    assert not writability.probe().fault
