"""A DATABASE_URL with several hosts. tests/production/test_failover.py has a real cluster."""

from contextlib import closing

import pytest
from django.db import OperationalError
from django.db.utils import ConnectionHandler

from authority.storage.postgresql import hosts
from evaluation.testbed.ports import Ports
from operations.configuration import environment


@pytest.fixture
def connect(monkeypatch, tmp_path, django_db_blocker):
    def connect(url):
        monkeypatch.setenv("DATABASE_URL", url)
        return ConnectionHandler({"default": environment.database(tmp_path)})["default"]

    monkeypatch.setattr(hosts, "_last_seen", {})
    monkeypatch.setattr(hosts, "_primary", ())
    with django_db_blocker.unblock():
        yield connect


def places(connection):
    found = hosts.candidates(connection.get_connection_params())
    return [(server["host"], server.get("port", "")) for server in found]


@pytest.mark.parametrize(
    ("rest", "expected"),
    [
        ("a,b/n?sslmode=require", [("a", ""), ("b", "")]),
        ("a:1,b,[::1]:3/n", [("a", "1"), ("b", ""), ("::1", "3")]),
        ("/n?host=a,b&port=7", [("a", "7"), ("b", "7")]),
        ("a,b/n?target_session_attrs=any", []),
        ("a/n", []),
    ],
)
def test_each_of_libpqs_forms_is_understood(connect, rest, expected):
    assert places(connect(f"postgresql://user:pass@{rest}")) == expected


def test_a_dead_host_goes_last_and_a_replaced_primary_is_left(connect, postgres):
    with Ports() as ports:
        dead = ports.reserve()
        url = postgres.new_database().replace("@", f"@127.0.0.1:{dead},")
        with closing(connect(url)) as connection:
            connection.cursor().execute("CREATE TABLE t ()")
            assert [port for _, port in places(connection)] == [str(postgres.port), str(dead)]
            first = connection.connection
            connection.cursor().execute("SELECT 1")
            assert connection.connection is first
            # As another thread would, whose own connection has failed.
            hosts.note(hosts.candidates(connection.get_connection_params())[1], hosts.PRIMARY)
            connection.cursor().execute("SELECT 1")
            assert connection.connection is not first

        read_only = connect(f"{url}?options=-c%20default_transaction_read_only%3Don")
        with pytest.raises(OperationalError, match="no server takes writes") as raised:
            read_only.ensure_connection()
    assert f"{postgres.port}: it is read-only" in str(raised.value)
    assert f"{dead}: Connection refused" in str(raised.value)
