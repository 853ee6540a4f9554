"""The client against the standard library's TLS server."""

import json
import math
import socket
import ssl
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from types import SimpleNamespace

import pytest
from cryptography import x509
from cryptography.x509.oid import ExtendedKeyUsageOID

from tests.transport.pki import DAY, certify, new_authority, new_server, write_tls_file
from vpki.errors import BadAnswer, Code, Refusal, SecmaceError, Unreachable
from vpki.transport import ClientIdentity, HttpsTransport, connections
from vpki.transport.tls import host_name

ROOT = new_authority("root")
AUTHORITY = new_authority("authority", ROOT)
VEHICLE = certify("vehicle", AUTHORITY)
OK = b"HTTP/1.1 200 OK\r\n"
CHUNKED = OK + b"Transfer-Encoding: chunked\r\n\r\n"
HERE = x509.SubjectAlternativeName([host_name("127.0.0.1")])
CLIENT_ONLY = x509.ExtendedKeyUsage([ExtendedKeyUsageOID.CLIENT_AUTH])


@pytest.fixture
def peer(tmp_path):
    @contextmanager
    def start(
        answer=OK + b"Content-Length: 2\r\nX-Name: Value\r\nSet-Cookie: a=b\r\n\r\nhi",
        holder=None,
        issuer=AUTHORITY,
        newest=ssl.TLSVersion.TLSv1_3,
        connections=1,
    ):
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.maximum_version = newest
        context.load_cert_chain(
            write_tls_file(tmp_path / "tls.pem", holder or new_server(AUTHORITY), issuer)
        )
        context.verify_mode = ssl.CERT_OPTIONAL
        context.load_verify_locations(
            cadata=ROOT.identity.certificate + AUTHORITY.identity.certificate
        )
        seen = SimpleNamespace(handshakes=[], requests=[])

        def run():
            for _ in range(connections):
                with (
                    suppress(OSError),
                    context.wrap_socket(listening.accept()[0], server_side=True) as tls,
                ):
                    seen.handshakes.append((tls.getpeercert(True), tls.session_reused))
                    seen.requests.append(tls.recv(65536))
                    answer(tls) if callable(answer) else tls.sendall(answer)

        with socket.create_server(("127.0.0.1", 0)) as listening, ThreadPoolExecutor(1) as pool:
            listening.settimeout(10)
            seen.port = listening.getsockname()[1]
            seen.url = f"https://127.0.0.1:{seen.port}"
            job = pool.submit(run)
            yield seen
            job.result()

    return start


@pytest.fixture
def hasty_clock(monkeypatch):
    """Lets so many seconds pass on the monotonic clock, in a moment."""
    real, skipped = time.monotonic, []
    monkeypatch.setattr(time, "monotonic", lambda: real() + sum(skipped))
    return lambda seconds: time.sleep(0.01) or skipped.append(seconds)


def get(url, timeout=10, **options):
    options.setdefault("issuers", [AUTHORITY.certificate])
    return HttpsTransport(timeout).request("GET", url, **options)


def test_a_request_says_nothing_about_the_client_or_the_one_before(peer):
    transport, issuers = HttpsTransport(), [ROOT.certificate, AUTHORITY.certificate]
    with peer(connections=2) as seen:
        for identity in (VEHICLE.identity, None):
            answer = transport.request(
                "POST", f"{seen.url}/a?b=c", issuers=issuers, body=b"xy", identity=identity
            )
    assert (answer.status, answer.headers["x-name"], answer.body) == (200, "Value", b"hi")
    assert seen.handshakes == [(VEHICLE.identity.certificate, False), (None, False)]
    expected = (
        "POST /a?b=c HTTP/1.1\r\nAccept-Encoding: identity\r\nContent-Length: 2\r\n"
        f"Host: 127.0.0.1:{seen.port}\r\nConnection: close\r\n\r\nxy"
    )
    assert seen.requests == [expected.encode()] * 2


def test_a_server_is_reached_by_name(peer):
    with peer(holder=new_server(AUTHORITY, "localhost")) as seen:
        assert get(f"https://LocalHost:{seen.port}").body == b"hi"


NAMESAKE = new_authority("authority", ROOT)
BELOW = new_authority("below", AUTHORITY)


@pytest.mark.parametrize(
    ("holder", "issuer", "cause"),
    [
        (new_server(NAMESAKE), NAMESAKE, "not issued by the expected authority"),
        (new_server(NAMESAKE), AUTHORITY, "not issued by the expected authority"),
        (new_server(BELOW), BELOW, "not issued by the expected authority"),
        (AUTHORITY, ROOT, "not issued by the expected authority"),
        (VEHICLE, AUTHORITY, "not a server certificate"),
        (certify("ltc", AUTHORITY, HERE, CLIENT_ONLY), AUTHORITY, "not a server certificate"),
        (new_server(AUTHORITY, "other.example"), AUTHORITY, "for another host"),
        (new_server(AUTHORITY, age=31 * DAY), AUTHORITY, "the clock here says"),
        (new_server(AUTHORITY, age=-DAY), AUTHORITY, "the clock here says"),
    ],
)
def test_a_wrong_server_gets_no_certificate_and_no_request(peer, holder, issuer, cause):
    with peer(holder=holder, issuer=issuer) as seen, pytest.raises(Refusal, match=cause) as refusal:
        get(seen.url, identity=VEHICLE.identity)
    assert refusal.value.code == (Code.CLOCK_SKEW if "clock" in cause else Code.UNTRUSTED)
    assert seen.handshakes == []
    with peer(holder=holder, issuer=issuer) as seen, pytest.raises(Refusal, match=cause):
        get(seen.url)
    assert not any(seen.requests)


def test_an_empty_list_of_issuers_trusts_nobody(peer):
    with peer() as seen, pytest.raises(Refusal):
        get(seen.url, issuers=[])


def test_without_issuers_any_server_answers_but_sees_no_identity(peer):
    with peer(holder=VEHICLE) as seen:
        with pytest.raises(SecmaceError, match="never shown to an unverified server"):
            get(seen.url, issuers=None, identity=VEHICLE.identity)
        assert get(seen.url, issuers=None).body == b"hi"


def test_an_identity_with_the_wrong_key_is_explained(peer):
    with peer() as seen, pytest.raises(SecmaceError, match="for another key"):
        get(seen.url, identity=ClientIdentity(VEHICLE.identity.certificate, ROOT.key))


def test_older_tls_is_refused(peer):
    with peer(newest=ssl.TLSVersion.TLSv1_2) as seen, pytest.raises(Unreachable, match="version"):
        get(seen.url)


def test_an_interim_answer_is_passed_over(peer):
    with peer(b"HTTP/1.1 103 Early Hints\r\n\r\n" + OK + b"Content-Length: 2\r\n\r\nhi") as seen:
        assert get(seen.url).body == b"hi"


def test_an_answer_may_end_with_an_orderly_close(peer):
    def answer(tls):
        tls.sendall(OK + b"\r\nhi")
        tls.unwrap()

    with peer(answer) as seen:
        assert get(seen.url).body == b"hi"


def test_a_dialled_connection_serves_one_request_with_its_own_identity(peer):
    transport, issuers = HttpsTransport(), [AUTHORITY.certificate]
    with peer(connections=2) as seen, transport.dialling(seen.url, issuers, VEHICLE.identity):
        assert get(seen.url, identity=VEHICLE.identity).body == b"hi"
        assert get(seen.url).body == b"hi"
    assert seen.handshakes == [(VEHICLE.identity.certificate, False), (None, False)]


def test_a_connection_dialled_too_long_ago_is_replaced(peer, monkeypatch):
    monkeypatch.setattr("vpki.transport.client._STALE_SECONDS", 0)
    issuers, opened, connect = [AUTHORITY.certificate], [], connections._connect
    monkeypatch.setattr(connections, "_connect", lambda *to: opened.append(to) or connect(*to))
    with peer(connections=2) as seen, HttpsTransport().dialling(seen.url, issuers, None):
        assert get(seen.url).body == b"hi"
    assert len(opened) == 2


def test_the_length_of_what_is_not_sent_is_no_matter(peer):
    with peer(b"HTTP/1.1 304 Not Modified\r\nContent-Length: 5\r\n\r\n") as seen:
        assert get(seen.url, limit=4).status == 304


def test_a_redirect_is_not_followed(peer):
    with peer(b"HTTP/1.1 302 Found\r\nLocation: /b\r\nContent-Length: 0\r\n\r\n") as seen:
        assert get(seen.url).status == 302


@pytest.mark.parametrize(
    "answer", [OK + b"Content-Length: 5\r\n\r\nhello", CHUNKED + b"5\r\nhello\r\n0\r\n\r\n"]
)
def test_an_answer_may_reach_the_limit_but_not_pass_it(peer, answer):
    with peer(answer, connections=2) as seen:
        assert get(seen.url, limit=5).body == b"hello"
        with pytest.raises(BadAnswer, match="limit of 4 bytes"):
            get(seen.url, limit=4)


def test_headers_count_against_the_limit(peer):
    padding = (b"X: " + b"a" * 9000 + b"\r\n") * 20
    with peer(OK + padding + b"\r\n") as seen, pytest.raises(BadAnswer):
        get(seen.url, limit=4)


@pytest.mark.parametrize(
    "answer",
    [b"", b"hello\r\n", OK + b"Content-Length: 5\r\n\r\nhe", CHUNKED + b"2\r\nhe", OK + b"\r\nhe"],
)
def test_a_cut_answer_is_never_returned(peer, answer):
    with peer(answer) as seen, pytest.raises(Unreachable):
        get(seen.url)


def test_the_deadline_covers_an_answer_that_trickles(peer):
    def trickle(tls):
        tls.sendall(OK + b"Content-Length: 200\r\n\r\n")
        for _ in range(200):
            tls.sendall(b"x")
            time.sleep(0.02)

    with peer(trickle) as seen, pytest.raises(Unreachable, match=r"within 0\.3 s"):
        get(seen.url, timeout=0.3)


def test_a_slow_answer_arrives_while_it_keeps_coming_and_a_stall_ends_it(peer, hasty_clock):
    def slow(tls):
        tls.sendall(OK + b"Content-Length: 100000\r\n\r\n")
        for _ in range(10):
            tls.sendall(b"x" * 10_000)
            hasty_clock(6)

    def stalled(tls):
        tls.sendall(OK + b"Content-Length: 2000000\r\n\r\n" + b"x" * 1_000_000)
        tls.recv(1)

    with peer(slow) as seen:
        assert len(get(seen.url, timeout=30).body) == 100_000
    with peer(slow) as seen, pytest.raises(Unreachable, match="too slow"):
        HttpsTransport(30, slowest=math.inf).request("GET", seen.url, issuers=None)
    with peer(stalled) as seen, pytest.raises(Unreachable, match=r"within 0\.3 s"):
        get(seen.url, timeout=0.3)


def test_a_slow_upload_is_not_taken_for_silence(peer, hasty_clock):
    def slow(tls):
        tls.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 65536)
        for _ in range(60):
            tls.recv(16384)
            hasty_clock(2)
        while not tls.recv(16384).endswith(b"!"):
            pass
        tls.sendall(OK + b"Content-Length: 0\r\n\r\n")

    with peer(slow) as seen:
        body = b"x" * 1_200_000 + b"!"
        assert HttpsTransport(60).request("POST", seen.url, issuers=None, body=body).status == 200


def test_interim_answers_cannot_go_on_for_ever(peer):
    with (
        peer(b"HTTP/1.1 103 Hints\r\n\r\n" * 50) as seen,
        pytest.raises(BadAnswer, match="interim"),
    ):
        get(seen.url)


@pytest.mark.parametrize("now", [5, 4_000_000_000])
def test_a_wrong_clock_is_named_though_it_leaves_no_issuer_in_date(peer, time_machine, now):
    with peer() as seen, pytest.raises(Refusal, match=r"clock here says (1970|2096)") as refusal:
        time_machine.move_to(now)
        get(seen.url, issuers=[])
    assert refusal.value.code == Code.CLOCK_SKEW


def test_plain_http_is_only_for_what_needs_no_issuer_and_no_identity(site):
    url = f"http://127.0.0.1:{site.ports['plain']}/a"
    assert json.loads(get(url, issuers=None).body)["PATH_INFO"] == "/a"
    for issuers in (None, [AUTHORITY.certificate]):
        with pytest.raises(SecmaceError, match=r"never shown|not an https URL"):
            get(url, issuers=issuers, identity=VEHICLE.identity)


def test_the_deadline_covers_the_name_look_up(monkeypatch):
    released = threading.Event()
    monkeypatch.setattr(socket, "getaddrinfo", lambda *_, **__: released.wait(10) and [])
    with pytest.raises(Unreachable, match="did not answer"):
        get("https://localhost", timeout=0.05)
    released.set()


def test_a_closed_port_and_a_silent_one_are_told_apart():
    with socket.socket() as port:
        port.bind(("127.0.0.1", 0))
        url = f"https://127.0.0.1:{port.getsockname()[1]}"
        with pytest.raises(Unreachable, match="Connection refused"):
            get(url)
        port.listen()
        with pytest.raises(Unreachable, match="did not answer"):
            get(url, timeout=0.05)


@pytest.mark.parametrize(
    ("url", "headers", "cause"),
    [
        ("http://127.0.0.1:{}", {}, "not an https URL"),
        ("https://127.0.0.1:{}x", {}, "not a valid URL"),
        ("https://127.0.0.1:{}/a b", {}, "cannot make the request"),
        ("https://127.0.0.1:{}/", {"A": "b\r\nC: d"}, "cannot make the request"),
    ],
)
def test_a_bad_request_is_not_sent(peer, url, headers, cause):
    with peer(connections=0) as seen, pytest.raises(SecmaceError, match=cause):
        get(url.format(seen.port), headers=headers)
