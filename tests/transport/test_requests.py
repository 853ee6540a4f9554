"""What the application sees of a request, and what never reaches it."""

import hashlib
import http.client
import json
import re
import socket
import ssl
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from tests.transport.pki import certify
from tests.transport.running import eventually, read_answer
from vpki.limits import MAX_BODY_BYTES

GET = b"GET / HTTP/1.1\r\nHost: a\r\n"
POST = b"POST / HTTP/1.1\r\nHost: a\r\n"
CHUNKED = POST + b"Transfer-Encoding: chunked\r\n\r\n"


def exchange(connection, message):
    with connection:
        connection.sendall(message)
        answer = read_answer(connection)
        return answer, json.loads(answer.read())


def console(site):
    return closing(http.client.HTTPConnection("127.0.0.1", site.ports["console"], timeout=30))


def test_any_client_certificate_is_passed_on_and_none_is_required(site):
    identity = certify("stranger").identity
    assert site.seen("/", "mutual", identity=identity)["certificate"] == identity.certificate.hex()
    assert site.seen("/", "mutual")["certificate"] is None
    assert site.seen("/", "public", identity=identity)["certificate"] is None


@pytest.mark.parametrize("listener", ["mutual", "public"])
def test_no_session_can_be_resumed(site, listener):
    with site.connect_tls(listener) as tls:
        tls.sendall(GET + b"\r\n")
        assert read_answer(tls).status == 200
        assert not tls.session.has_ticket
        assert tls.session.id == b""


def test_older_tls_is_refused(site):
    with pytest.raises(ssl.SSLError, match="PROTOCOL_VERSION"):
        site.connect_tls(newest=ssl.TLSVersion.TLSv1_2)


@pytest.mark.parametrize(
    ("listener", "scheme", "holders"),
    [
        ("public", "https", {"secmace.peer"}),
        ("plain", "http", {"secmace.peer"}),
        ("console", "http", {"secmace.peer", "REMOTE_ADDR"}),
    ],
)
def test_only_the_console_sees_a_remote_address(site, listener, scheme, holders):
    connection = site.connect_tls() if scheme == "https" else site.connect(listener)
    _, seen = exchange(connection, GET + b"X-Forwarded-Proto: https\r\n\r\n")
    assert (seen["secmace.listener"], seen["wsgi.url_scheme"]) == (listener, scheme)
    assert {name for name in seen if seen[name] == "127.0.0.1"} == holders | {"SERVER_NAME"}


def test_a_failure_is_logged_without_the_clients_address(site):
    exchange(site.connect("plain"), b"nonsense\r\n\r\n")
    with site.connect("public") as connection:
        connection.sendall(GET + b"\r\n")
    for path in ("/fail", "/midway"):
        answer = site.request(path)
        assert (answer.status, json.loads(answer.body)["code"]) == (500, "internal")
    assert "broken on purpose" in site.log
    assert "127.0.0.1" not in site.log


def test_a_body_at_the_limit_arrives_whole(site):
    body = bytes(range(256)) * (MAX_BODY_BYTES // 256)
    assert site.seen(method="POST", body=body)["digest"] == hashlib.sha256(body).hexdigest()


def test_a_chunked_body_gets_a_length(site):
    _, seen = exchange(site.connect_tls(), CHUNKED + b"2\r\nab\r\n1\r\nc\r\n0\r\n\r\n")
    assert seen["digest"] == hashlib.sha256(b"abc").hexdigest()


@pytest.mark.parametrize("size", [MAX_BODY_BYTES + 1, 20 * MAX_BODY_BYTES])
def test_a_client_that_sends_too_much_can_read_why(site, size):
    answer = site.request(method="POST", body=bytes(size))
    assert (answer.status, answer.headers["content-type"]) == (413, "application/problem+json")
    assert json.loads(answer.body) == {
        "type": "urn:secmace:problem:too-large",
        "title": http.HTTPStatus(413).phrase,
        "status": 413,
        "detail": "the body is larger than the limit of 1,048,576 bytes",
        "code": "too-large",
    }


@pytest.mark.parametrize(
    ("listener", "message"),
    [
        ("plain", POST + b"Content-Length: 1048577\r\nExpect: 100-continue\r\n\r\n"),
        ("plain", CHUNKED + b"200000\r\n" + bytes(MAX_BODY_BYTES + 4096)),
        ("console", POST + b"Content-Length: 67108865\r\n\r\n"),
    ],
    ids=["declared", "chunked", "console"],
)
def test_too_much_is_refused_before_the_rest_comes(site, listener, message):
    with site.connect(listener) as connection:
        connection.sendall(message)
        assert connection.recv(12) == b"HTTP/1.1 413"


def test_a_client_that_asks_is_told_to_continue(site):
    with site.connect("plain") as connection:
        connection.sendall(POST + b"Content-Length: 1\r\nExpect: 100-continue\r\n\r\n")
        assert connection.recv(100) == b"HTTP/1.1 100 Continue\r\n\r\n"
        assert exchange(connection, b"x")[0].status == 200


@pytest.mark.parametrize(
    "message",
    [
        b"nonsense\r\n\r\n",
        GET + b"no colon\r\n\r\n",
        GET + b"A: b\r\n" * 100 + b"\r\n",
        b"GET /" + b"a" * 8177 + b" HTTP/1.1\r\nHost: a\r\n\r\n",
        POST + b"Content-Length: -1\r\n\r\n",
        POST + b"Content-Length: 1\r\nContent-Length: 2\r\n\r\nab",
        POST + b"Content-Length: 5\r\n\r\nab",
        CHUNKED + b"zz\r\n",
        CHUNKED + b"1\r\nabc\r\n",
        CHUNKED + b"1;" + b"a" * 100_000 + b"\r\nb\r\n0\r\n\r\n",
        CHUNKED + b"0\r\nA: " + b"a" * 100_000 + b"\r\n\r\n",
        POST + b"Content-Length: 5\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n",
        POST + b"Transfer-Encoding: gzip, chunked\r\n\r\n0\r\n\r\n",
        b"GET / HTTP/1.1\r\n\r\n",
        b"GET / HTTP/1.1\r\nHost: a/b c\r\n\r\n",
        CHUNKED.replace(b"1.1", b"1.0") + b"0\r\n\r\n",
        b"GET / HTTP/2.0\r\n\r\n",
        GET + b"Host: b\r\n\r\n",
        GET + b"A: b\r\n c\r\n\r\n",
        GET + b"A: " + b"b" * 100_000 + b"\r\n\r\n",
        GET + b"A: cut",
    ],
)
def test_malformed_http_gets_a_problem_document(site, message):
    with site.connect("plain") as connection:
        connection.sendall(message)
        connection.shutdown(socket.SHUT_WR)
        answer = read_answer(connection)
        assert (answer.status, json.loads(answer.read())["code"]) == (400, "malformed")


def test_too_many_headers_are_refused_before_the_rest_come(site):
    answer, problem = exchange(site.connect("plain"), GET + b"A:\r\n" * 200)
    assert (answer.status, "more than 100 headers" in problem["detail"]) == (400, True)


def test_no_field_can_pass_for_another(site):
    head = POST + b"Client_Cert: a\r\nA: 1 \r\nA: 2\r\nTransfer-Encoding: chunked\r\n\r\n"
    _, seen = exchange(site.connect("plain"), head + b"0\r\nClient-Cert: trailer\r\n\r\n")
    fields = {name: value for name, value in seen.items() if name.startswith("HTTP_")}
    assert fields == {"HTTP_HOST": "a", "HTTP_A": "1,2"}


@pytest.mark.parametrize("target", [b"/a%2Fb%C3%A9?c=%20", b"http://a/a%2Fb%C3%A9?c=%20"])
def test_a_request_may_come_byte_by_byte(site, target):
    with site.connect("plain") as connection:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for byte in (
            b"POST %b HTTP/1.1\r\nHost: a\r\nName: value\r\nContent-Length: 2\r\n\r\na" % target
        ):
            connection.sendall(bytes([byte]))
            time.sleep(0.001)
        _, seen = exchange(connection, b"b")
    assert (seen["PATH_INFO"], seen["QUERY_STRING"]) == ("/a/b\xc3\xa9", "c=%20")
    assert (seen["HTTP_NAME"], seen["digest"]) == ("value", hashlib.sha256(b"ab").hexdigest())


def test_requests_sent_together_are_answered_in_order_up_to_a_bad_one(site):
    with site.connect("console") as connection, connection.makefile("rb") as answers:
        connection.sendall(
            b"GET /a HTTP/1.1\r\nHost: a\r\n\r\nGET /b HTTP/1.1\r\nHost: a\r\n\r\nnonsense\r\n\r\n"
        )
        said = re.findall(rb'HTTP/1.1 (\d+)|"PATH_INFO": "(/.)"', answers.read())
    assert list(map(b"".join, said)) == [b"200", b"/a", b"200", b"/b", b"400"]


@pytest.mark.parametrize("pause", [0, 0.05])
@pytest.mark.parametrize(
    ("framing", "sent", "body"),
    [
        (b"", b"", b""),
        (b"Content-Length: 2\r\n", b"ab", b"ab"),
        (b"Transfer-Encoding: chunked\r\n", b"1\r\na\r\n1\r\nb\r\n0\r\n\r\n", b"ab"),
    ],
)
def test_a_wish_to_upgrade_is_passed_over(site, framing, sent, body, pause):
    """As Java's HttpClient asks on plain HTTP."""
    options = b"Connection: Upgrade, HTTP2-Settings\r\nHTTP2-Settings: AAEA\r\nUpgrade: h2c\r\n"
    head, following = POST + options + framing + b"\r\n", GET + b"Connection: close\r\n\r\n"
    with site.connect("console") as connection, connection.makefile("rb") as answers:
        for part in [head, sent + following] if pause else [head + sent + following]:
            connection.sendall(part)
            time.sleep(pause)
        said = re.findall(r'"digest": "(\w+)"', answers.read().decode())
    assert said == [hashlib.sha256(each).hexdigest() for each in (body, b"")]


def test_an_old_client_gets_no_chunks(site):
    (site.home / "open").touch()
    with site.connect("console") as connection:
        connection.sendall(b"GET /stream?open HTTP/1.0\r\nConnection: keep-alive\r\n\r\n")
        answer = read_answer(connection)
        assert (answer.chunked, answer.read()) == (False, b"firstsecond")


def test_an_application_cannot_split_its_answer(site):
    answer = site.request("/echo-header?a%0D%0ASet-Cookie:%20b")
    assert (answer.status, "set-cookie" in answer.headers) == (500, False)
    assert site.request("/echo-header?a").headers["echo"] == "a"


def test_a_request_line_may_have_8190_bytes(site):
    path = "/" + "a" * (8190 - len("GET / HTTP/1.1"))
    assert site.seen(path)["PATH_INFO"] == path


def test_the_application_learns_how_long_a_request_waited_for_a_thread(site):
    with ThreadPoolExecutor(8) as pool:
        waits = [seen["secmace.queued"] for seen in pool.map(site.seen, ["/sleep"] * 8)]
    assert 0 < min(waits) < max(waits)


def test_only_the_console_keeps_a_connection_and_takes_a_large_body(site):
    assert exchange(site.connect("plain"), GET + b"\r\n")[0].will_close
    body, ports = bytes(3 * MAX_BODY_BYTES), set()
    with console(site) as browser:
        for _ in range(2):
            browser.request("POST", "/", body)
            seen = json.loads(browser.getresponse().read())
            assert seen["digest"] == hashlib.sha256(body).hexdigest()
            ports.add(seen["REMOTE_PORT"])
    assert len(ports) == 1


def test_the_console_streams(site):
    with console(site) as browser:
        browser.request("GET", "/stream?go-on")
        answer = browser.getresponse()
        assert answer.read(5) == b"first"
        (site.home / "go-on").touch()
        assert answer.read() == b"second"


def test_the_console_answers_while_vehicles_hold_every_thread(site):
    with ThreadPoolExecutor(2) as pool:
        for gate in "ab":
            pool.submit(site.request, f"/hold?{gate}")
            eventually((site.home / f"{gate}.entered").exists)
        try:
            assert exchange(site.connect("console"), GET + b"\r\n")[0].status == 200
        finally:
            for gate in "ab":
                (site.home / gate).touch()


def test_a_large_answer_arrives_whole(site):
    assert site.request("/large", limit=24 * 2**20).body == bytes(24 * 2**20)


def test_head_gets_no_body_and_leaves_no_log_line(site):
    log = site.log
    answer = site.request(method="HEAD")
    assert (answer.status, answer.body, site.log) == (200, b"", log)
