import http.client
import time
from contextlib import ExitStack, suppress

import pytest

from tests.transport.running import read_answer, running

LARGE = b"GET /large HTTP/1.1\r\nHost: a\r\n\r\n"


def after(connection, message):
    connection.sendall(message)
    return connection


def stall_before_the_answer(site):
    return [
        site.connect("public"),
        after(site.connect("public"), b"\x16\x03\x01"),
        after(site.connect_tls(), b"GET / HTTP/1.1\r\nHo"),
        after(site.connect_tls(), b"POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 9\r\n\r\nab"),
    ]


def is_dropped(connection):
    with connection, suppress(ConnectionError):
        return connection.recv(1) == b""
    return True


def test_stalled_clients_block_nobody(tmp_path):
    with running(tmp_path, threads=1, patience=600) as site, ExitStack() as stack:
        not_reading = [after(site.connect_tls(), LARGE), after(site.connect("console"), LARGE)]
        for connection in [*stall_before_the_answer(site), *not_reading]:
            stack.enter_context(connection)
        for connection in not_reading:
            connection.recv(1)
        assert site.request().status == 200
        with after(site.connect("console"), b"GET / HTTP/1.1\r\nHost: a\r\n\r\n") as browser:
            assert read_answer(browser).status == 200


def test_stalled_clients_are_dropped_without_a_log_line(tmp_path):
    with running(tmp_path, patience=0.5) as site, after(site.connect("plain"), LARGE) as idle:
        answer = read_answer(idle)
        assert all(map(is_dropped, stall_before_the_answer(site)))
        with site.connect("plain") as trickling, pytest.raises(ConnectionError):
            for _ in range(1000):
                trickling.sendall(b"G")
                time.sleep(0.02)
        with pytest.raises(http.client.IncompleteRead):
            answer.read()
    assert site.log == ""


def test_a_full_server_drops_the_slowest_client_to_make_room(tmp_path):
    with running(tmp_path, connections=5, patience=600) as site, ExitStack() as stack:
        stalled = [stack.enter_context(site.connect_tls()) for _ in range(12)]
        assert site.request().status == 200
        assert is_dropped(stalled[0])
        newest = after(stalled[-1], b"GET / HTTP/1.1\r\nHost: a\r\n\r\n")
        assert read_answer(newest).status == 200
    assert site.log == ""
