"""The files in deploy/haproxy, in front of a real LTCA."""

import base64
import json
import socket
import ssl
import subprocess
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path

import pytest
from cryptography import x509

from evaluation.testbed import Deployment
from tests.production.rig import (
    AUTHORITIES,
    DOMAINS,
    get,
    haproxy,
    raw_vehicle,
    status_of,
    wait_until_ready,
)
from tests.support.programs import require_program
from tests.support.raw_vehicle import now
from tests.support.waiting import wait_for
from vpki.encoding import wire
from vpki.keys import SoftwareKey
from vpki.protocol.messages import TicketRequest
from vpki.transport import ClientIdentity
from vpki.x509.delegation import delegate

VEHICLE_ADDRESS = "127.0.0.77"
KINDS = ["passthrough", "terminating"]


@dataclass
class Proxied:
    deployment: Deployment
    ports: dict[str, int]  # of each kind of proxy, and of the replica itself
    log: Path

    def connect(self, kind, context, session=None):
        raw = socket.create_connection(("127.0.0.1", self.ports[kind]), 30, (VEHICLE_ADDRESS, 0))
        return context.wrap_socket(raw, session=session)


@pytest.fixture(scope="module")
def proxied(tmp_path_factory):
    folder = tmp_path_factory.mktemp("proxied")
    settings = {
        "SECMACE_TLS_PROXIES": "127.0.0.1",
        "SECMACE_KEY_PASSPHRASE": "for the key files",
        "SECMACE_CONSOLE_ORIGINS": "https://pki.test",
    }
    with ExitStack() as stack:
        site = Deployment(folder, DOMAINS, AUTHORITIES[:2], environment=lambda _: settings)
        stack.enter_context(site)
        ports = {
            name: site.ports.reserve()
            for name in (*KINDS, "replica", "absent", "console", "plain console")
        }
        site.urls["ltca"] = f"https://localhost:{ports['terminating']}"
        site.create()
        site.introduce()
        node = site.nodes["node"]
        node.serve(
            "--listen",
            f"ltca=127.0.0.1:{ports['replica']}",
            "--console",
            f"127.0.0.1:{ports['plain console']}",
        )
        node.run("proxy_certificate", "ltca", "--out", folder / "proxy.pem")
        for kind in KINDS:
            proxy = haproxy(
                kind,
                folder / "haproxy.log",
                bind=f"127.0.0.1:{ports[kind]}",
                replica_1=f"127.0.0.1:{ports['replica']}",
                replica_2=f"127.0.0.1:{ports['absent']}",
                host="localhost",
                proxy_pem=folder / "proxy.pem",
                root_pem=site.root_certificate,
                client_certificate="optional",
            )
            stack.enter_context(proxy)
            wait_until_ready(f"https://localhost:{ports[kind]}")
        yield Proxied(site, ports, folder / "haproxy.log")


@pytest.fixture(scope="module")
def vehicle(proxied):
    return raw_vehicle(proxied.deployment, "CAR")


def client_context():
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    return context


def ask_for_ticket(proxied, kind, vehicle, identity=None, headers=None):
    cell = vehicle.cell(1)
    request = vehicle.signed(TicketRequest, target=bytes(32), start=cell.start, end=cell.end)
    return vehicle.transport.request(
        "POST",
        f"https://localhost:{proxied.ports[kind]}/v1/tickets",
        issuers=[certificate.x509 for certificate in vehicle.entry("ltca").certificates],
        body=wire.encode(request),
        headers={"Content-Type": "application/json", **(headers or {})},
        identity=identity,
    )


@pytest.mark.parametrize("kind", KINDS)
def test_a_vehicle_that_pins_its_ltca_gets_a_ticket_through_the_proxy(proxied, vehicle, kind):
    answer = ask_for_ticket(proxied, kind, vehicle, ClientIdentity(vehicle.ltc, vehicle.key))
    assert answer.status == 200, answer.body


def test_an_ltc_in_a_token_can_delegate_its_handshake_with_the_terminating_proxy(proxied, vehicle):
    key, ltc = SoftwareKey.generate(), x509.load_der_x509_certificate(vehicle.ltc)
    identity = ClientIdentity(delegate(ltc, vehicle.key, key.public_key, now()), key)
    assert ask_for_ticket(proxied, "terminating", vehicle, identity).status == 200


@pytest.mark.parametrize("kind", [*KINDS, "replica"])
def test_a_clients_own_header_gets_nowhere_even_from_the_proxys_address(proxied, vehicle, kind):
    other = raw_vehicle(proxied.deployment, f"OTHER-{kind}")
    value = f":{base64.b64encode(vehicle.ltc).decode()}:"
    for identity in (None, ClientIdentity(other.ltc, other.key)):
        for name in ("Client-Cert", "client_cert"):
            answer = ask_for_ticket(proxied, kind, vehicle, identity, {name: value})
            assert (answer.status, json.loads(answer.body)["code"]) == (403, "untrusted")


@pytest.mark.parametrize("kind", KINDS)
def test_only_tls_1_3_is_spoken_and_no_session_is_resumed(proxied, kind):
    context, session = client_context(), None
    for _ in range(3):
        with proxied.connect(kind, context, session) as connection:
            connection.sendall(b"GET /v1/health HTTP/1.1\r\nHost: localhost\r\n\r\n")
            answer = connection.makefile("rb").read()  # to the end: no second request may follow
            assert answer.startswith(b"HTTP/1.1 200")
            assert b"cookie" not in answer.lower()
            assert not connection.session_reused
            session = connection.session
    context.maximum_version = ssl.TLSVersion.TLSv1_2
    with pytest.raises(OSError, match="PROTOCOL_VERSION"):
        proxied.connect(kind, context)


@pytest.mark.parametrize("kind", KINDS)
def test_openssl_is_given_no_session_ticket(proxied, kind):
    place = f"127.0.0.1:{proxied.ports[kind]}"
    seen = subprocess.run(
        [require_program("openssl"), "s_client", "-connect", place, "-msg", "-ign_eof"],
        input=b"GET /v1/health HTTP/1.1\r\nHost: localhost\r\n\r\n",
        capture_output=True,
        timeout=60,
    ).stdout
    assert b"HTTP/1.1 200" in seen and b"ServerHello" in seen
    assert b"NewSessionTicket" not in seen


def test_no_log_names_a_vehicles_address(proxied):
    old = client_context()
    old.maximum_version = ssl.TLSVersion.TLSv1_2
    for kind in KINDS:
        for request in (b"GET /v1/directory HTTP/1.0\r\n\r\n", b"not HTTP\r\n\r\n"):
            with proxied.connect(kind, client_context()) as connection:
                connection.sendall(request)
                assert connection.recv(4) == b"HTTP"
        with suppress(OSError):
            proxied.connect(kind, old)
    wait_for(lambda: "replica2 is DOWN" in proxied.log.read_text(), "the proxy to log something")
    assert VEHICLE_ADDRESS not in proxied.log.read_text()
    assert VEHICLE_ADDRESS not in proxied.deployment.nodes["node"].log.read_text()


def test_the_terminating_proxy_refuses_a_replica_that_is_not_for_its_host(proxied):
    site, log = proxied.deployment, proxied.log.with_name("other.log")
    port, pca = site.ports.reserve(), site.urls["pca"].removeprefix("https://")
    with haproxy(
        "terminating",
        log,
        bind=f"127.0.0.1:{port}",
        replica_1=pca,
        replica_2=pca,
        host="localhost",
        proxy_pem=site.folder / "proxy.pem",
        root_pem=site.root_certificate,
        client_certificate="none",
    ):
        assert wait_for(lambda: status_of(f"https://localhost:{port}/v1/health"), "it") == 503
        wait_for(lambda: "certificate different" in log.read_text(), "the check to fail")
        assert json.loads(get(f"https://localhost:{port}/v1/health").body)["code"] == "unavailable"


def test_the_console_works_behind_its_proxy_and_not_around_it(proxied):
    site, port = proxied.deployment, proxied.ports["console"]
    request = "GET /login/ HTTP/1.1\r\nHost: pki.test\r\nConnection: close\r\n{}\r\n"
    with socket.create_connection(("127.0.0.1", proxied.ports["plain console"]), 30) as plain:
        plain.sendall(request.format("").encode())
        assert plain.recv(12) == b"HTTP/1.1 301"
    with haproxy(
        "console",
        proxied.log.with_name("console.log"),
        console_bind=f"127.0.0.1:{port}",
        console_pem=site.folder / "proxy.pem",
        console=f"127.0.0.1:{proxied.ports['plain console']}",
    ):
        wait_for(lambda: status_of(f"https://localhost:{port}/"), "the proxy")
        with proxied.connect("console", client_context()) as connection:
            connection.sendall(request.format("X-Forwarded-Proto: http\r\n").encode())
            answer = connection.makefile("rb").read()
    assert answer.startswith(b"HTTP/1.1 200")
    assert b"strict-transport-security" in answer.lower()
