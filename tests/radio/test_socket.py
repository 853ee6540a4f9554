"""Bad input, slow and dead clients, and the socket's file."""

import json
import socket
import stat

import pytest

from obu.service import server
from obu.store import StorageError
from tests.radio.client import batch, connect
from vpki.errors import SecmaceError
from vpki.limits import MAX_BODY_BYTES

SIGN = b"POST /v1/sign?psid=36 HTTP/1.1\r\nContent-Length: %d\r\n\r\n"


def all_from(connection):
    with connection.makefile("rb") as file:
        return file.read()


def test_bad_input_gets_a_problem_document_and_the_connection_stays(radio):
    car = radio()
    for target, body, status, words in [
        ("/", None, 404, "/v1/sign"),
        ("/v1/sign", None, 405, "takes POST"),
        ("/v1/sign", b"", 400, "psid"),
        ("/v1/sign?psid=", b"", 400, ""),
        ("/v1/sign?psid=-1", b"", 400, "-1"),
        (f"/v1/sign?psid={'9' * 5000}", b"", 400, ""),
        ("/v1/sign?psid=%ff%0d%0a", b"", 400, ""),
        ("/v1/sign?psid=36&psid=37", b"", 400, "twice"),
        ("/v1/sign?pisd=36", b"", 400, "no parameter"),
        ("/v1/sign?psid=137", b"", 403, "may sign under"),
        ("/v1/sign?psid=16416", b"", 403, "may sign under"),
        ("/v1/sign?psid=37&location=91,0", b"", 400, ""),
        ("/v1/sign?psid=37&location=nan,nan", b"", 400, ""),
        ("/v1/sign?psid=37&location=1,1,inf", b"", 400, ""),
        ("/v1/sign?psid=36&pseudonym=", b"", 400, "16 hex digits"),
        ("/v1/sign?psid=36", bytes(70_000), 413, ""),
        ("/v1/verify", b"", 400, ""),
        ("/v1/verify", b"\x03\x81\0", 400, ""),
        ("/v1/verify?max_age=nan", b"", 400, "number of seconds"),
        ("/v1/verify-batch", batch(b"abc")[:-1], 400, "cut short"),
        ("/v1/verify-batch", batch(*[b""] * 2001), 400, "2,000"),
    ]:
        answer = car.ask(target, body)
        assert answer.headers["Content-Type"] == "application/problem+json", target
        assert answer.status == status, (target, answer.body)
        assert words in json.loads(answer.body)["detail"] and not answer.will_close
    assert car.verify(car.sign())["valid"]  # no failure has used up the certificate's turn


def test_what_is_no_request_gets_a_problem_document_too(radio, monkeypatch):
    monkeypatch.setattr(server, "PATIENCE", 0.2)
    car = radio()
    for sent, words in [
        (b"\x03\x81\0 no HTTP\r\n\r\n", b"not valid HTTP"),
        (SIGN % (MAX_BODY_BYTES + 1), b"too-large"),
        (SIGN % 9 + b"abc", b"not whole after"),
        (b"POST /v1/si", b"not whole after"),
    ]:
        (connection := car.raw()).sendall(sent)
        answer = all_from(connection)
        assert b"application/problem+json" in answer and words in answer


def test_chunks_and_requests_in_one_write_are_answered_in_turn(radio):
    car = radio()
    assert car.verify(car.sign(payload=iter([b"a", b"b"])))["payload"] == b"ab".hex()
    (connection := car.raw()).sendall((SIGN % 1 + b"a") * 3)
    connection.shutdown(socket.SHUT_WR)
    assert all_from(connection).count(b"HTTP/1.1 200") == 3


def test_slow_and_dead_clients_delay_nobody(radio, fleet, caplog):
    """The client gives up after 5 s, and the server would wait 10 s for each of these."""
    car = radio()
    car.raw().sendall(SIGN % 9)
    unread = batch(*[b""] * 2000)  # its answer is more than a socket holds
    request = b"POST /v1/verify-batch HTTP/1.1\r\nContent-Length: %d\r\n\r\n" % len(unread)
    car.raw().sendall((request + unread) * 3)
    for last_words in (b"GET /v1/events HTTP/1.1\r\n\r\n", SIGN % 9, SIGN % 0):
        with connect(car.path) as dead:
            dead.sendall(last_words)
    events = car.events()
    next(events)
    fleet.world.wait(60)
    assert car.verify(car.sign())["valid"]
    assert [next(events)[0] for _ in range(2)] == ["pseudonym-changing", "pseudonym-changed"]
    assert "failed" not in caplog.text


def test_clients_that_say_nothing_give_way_to_those_that_work(radio, monkeypatch):
    monkeypatch.setattr(server, "MOST_CLIENTS", 4)
    car = radio()
    car.sign()
    silent = [car.raw() for _ in range(4)]
    assert all_from(silent[0]) == b""
    car.sign()


def test_only_the_owner_and_its_group_can_open_it_and_it_takes_no_other_file(fleet, folder):
    unit, path = fleet.enrolled(), folder / "s"

    def failure(path):
        with pytest.raises(SecmaceError) as caught, unit.serving(path):
            pass
        return str(caught.value)

    with socket.socket(socket.AF_UNIX) as killed:
        killed.bind(str(path))
    with unit.serving(path):
        assert stat.S_IMODE(path.stat().st_mode) == 0o660
        assert "another program already does" in failure(path)
        connect(path).close()
    assert not path.exists()
    path.write_text("mine")
    assert "is not a socket" in failure(path) and path.read_text() == "mine"
    assert "No such file" in failure(folder / "absent" / "s")
    assert "too long" in failure(folder / ("s" * 120))


def test_a_store_that_cannot_be_read_is_named_on_every_route(radio, monkeypatch):
    car = radio()

    def fail(*_):
        raise StorageError("the disk has failed")

    monkeypatch.setattr("obu.credentials.wallet.Wallet.at", fail)
    for target, body in [("/v1/sign?psid=36", b""), ("/v1/pseudonym", None), ("/v1/events", None)]:
        answer = car.ask(target, body)
        assert answer.status == 503 and b"the disk has failed" in answer.body
