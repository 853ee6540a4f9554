"""The client through Debian's tinyproxy and microsocks."""

import json
import os
import socket
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

from evaluation.testbed.ports import Ports
from tests.support.programs import require_program
from tests.support.waiting import wait_for
from tests.transport.pki import certify, new_authority
from vpki.errors import Refusal, SecmaceError, Unreachable
from vpki.transport import HttpsTransport
from vpki.transport.proxies import go_direct, proxy_for
from vpki.transport.targets import Target


@pytest.fixture(autouse=True)
def own_environment(monkeypatch):
    kept = {k: v for k, v in os.environ.items() if not k.lower().endswith("_proxy")}
    monkeypatch.setattr(os, "environ", kept)


@contextmanager
def proxy(scheme, folder, login=False):
    """Gives its address, and a function that reads its log."""
    log = folder / "proxy.log"
    with Ports() as ports, log.open("w") as output:
        port = ports.reserve()
        if scheme == "http":
            settings = f"Port {port}\nListen 127.0.0.1\n" + "BasicAuth car se-cret\n" * login
            (folder / "conf").write_text(settings)
            command = [require_program("tinyproxy"), "-d", "-c", folder / "conf"]
        else:
            command = [require_program("microsocks"), "-i", "127.0.0.1", "-p", str(port)]
            command += ["-u", "car", "-P", "se-cret"] * login
        process = subprocess.Popen(command, stdout=output, stderr=output)
        try:
            wait_for(lambda: listens(port), "the proxy")
            yield f"127.0.0.1:{port}", log.read_text
        finally:
            process.kill()
            process.wait()


def listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def get(url):
    return HttpsTransport().request("GET", url, issuers=None)


@pytest.mark.parametrize(
    ("scheme", "secure", "plain"),
    [("http", "HTTPS_PROXY", "http_proxy"), ("socks5", "all_proxy", "ALL_PROXY")],
)
def test_requests_go_through_the_proxy_which_looks_up_the_name(
    site, tmp_path, monkeypatch, scheme, secure, plain
):
    identity = certify("vehicle").identity
    with proxy(scheme, tmp_path) as (address, log):
        os.environ[secure] = os.environ[plain] = f"{scheme}://{address}"
        monkeypatch.setattr(socket, "getaddrinfo", None)
        assert site.seen("/", "mutual", identity=identity)["certificate"]
        assert get(f"https://localhost:{site.ports['public']}").status == 200
        seen = json.loads(get(f"http://localhost:{site.ports['plain']}/a?b").body)
        assert (seen["PATH_INFO"], seen["QUERY_STRING"]) == ("/a", "b")
        with pytest.raises(Refusal, match="not issued by the expected authority"):
            site.request(issuers=[new_authority("other").certificate])
        asked = [f"127.0.0.1:{site.ports['mutual']}"]
        asked += [f"localhost:{site.ports[name]}" for name in ("public", "plain")]
        wait_for(lambda: all(place in log() for place in asked), "the proxy's log")
        with Ports() as ports, pytest.raises(Unreachable, match=f"through the proxy {address}"):
            get(f"https://127.0.0.1:{ports.reserve()}")


@pytest.mark.parametrize("scheme", ["http", "socks5h"])
def test_a_proxy_gets_its_password_and_no_error_shows_it(site, tmp_path, scheme):
    with proxy(scheme, tmp_path, login=True) as (address, _):
        os.environ["HTTPS_PROXY"] = f"{scheme}://car:se%2Dcret@{address}/"
        assert site.request().status == 200
        for login in ("", "car:mistaken@"):
            os.environ["HTTPS_PROXY"] = f"{scheme}://{login}{address}"
            with pytest.raises(Unreachable, match="password") as failure:
                site.request()
            assert "mistaken" not in str(failure.value)


def test_a_proxy_that_is_down_silent_or_misspelt_is_never_gone_round(site):
    with socket.socket() as port:
        port.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{port.getsockname()[1]}"
        os.environ["https_proxy"] = address
        with pytest.raises(Unreachable, match="that https_proxy names: Connection refused"):
            site.request()
        port.listen()
        for scheme in ("http", "socks5"):
            os.environ["https_proxy"] = f"{scheme}://{address}"
            with pytest.raises(Unreachable, match="did not answer"):
                HttpsTransport(0.05).request("GET", "https://127.0.0.1:1", issuers=None)
    for url in (f"socks4://{address}", "http://a:secret@127.0.0.1:x", "http://", "http://[::1"):
        os.environ["https_proxy"] = url
        with pytest.raises(SecmaceError, match="https_proxy must be like") as failure:
            site.request()
        assert "secret" not in str(failure.value)
    os.environ["NO_PROXY"] = "localhost, 127.0.0.1"
    assert site.request().status == 200


@pytest.mark.parametrize("scheme", ["socks5h", "http"])
def test_each_connection_shows_tor_credentials_of_its_own(scheme):
    def credentials():
        with listening.accept()[0] as client:
            first = client.recv(1000)
            if scheme == "http":
                return first.partition(b"X-Tor-Stream-Isolation: ")[2]
            assert 2 in first[2:]
            client.sendall(b"\5\2")
            return client.recv(1000)

    with socket.create_server(("127.0.0.1", 0)) as listening, ThreadPoolExecutor(1) as pool:
        listening.settimeout(30)
        os.environ["ALL_PROXY"] = f"{scheme}://127.0.0.1:{listening.getsockname()[1]}"
        jobs = [pool.submit(credentials) for _ in range(3)]
        for _ in jobs:
            with pytest.raises(Unreachable):
                get("https://pca.test")
        assert len({job.result() for job in jobs}) == 3


@pytest.mark.parametrize(
    ("exceptions", "direct", "proxied"),
    [
        ("*", "pca.test 192.0.2.1", ""),
        ("Example.test", "example.test a.example.test", "anexample.test test"),
        (".a.test,*.b.test c.test.", "x.a.test a.test x.b.test c.test", "d.test"),
        ("a.test:8443,[::1]:443", "a.test:8443 [::1]", "a.test [::1]:8443"),
        ("192.0.2.0/24,::1,,/,2.1", "192.0.2.7 [::1]", "198.51.2.1 a.test"),
    ],
)
def test_no_proxy(exceptions, direct, proxied):
    os.environ.update(ALL_PROXY="socks5://127.0.0.1", NO_PROXY=exceptions)
    for place in f"{direct} {proxied}".split():
        assert (proxy_for(Target.parse(f"https://{place}")) is None) == (place in direct.split())


def test_a_testbed_goes_direct_and_keeps_the_shells_exceptions():
    go_direct("127.0.0.1")
    assert "no_proxy" not in os.environ
    os.environ.update(HTTPS_PROXY="127.0.0.1:1", NO_PROXY="a.test")
    go_direct("127.0.0.1")
    chosen = [proxy_for(Target.parse(f"https://{host}")) for host in ("127.0.0.1", "a.test", "b")]
    assert [bool(proxy) for proxy in chosen] == [False, False, True]
