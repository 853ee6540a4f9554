"""deploy/nginx in front of a real LTCA, and stock OCSP clients at its plain-HTTP address."""

import json
import re
import ssl
import subprocess
from contextlib import ExitStack, contextmanager
from urllib.parse import quote

import pytest
from cryptography import x509

from evaluation.testbed import Deployment
from tests.production.rig import AUTHORITIES, DEPLOY, DOMAINS, get, raw_vehicle, status_of
from tests.production.test_proxies import VEHICLE_ADDRESS, Proxied, ask_for_ticket, client_context
from tests.support.programs import require_program
from tests.support.raw_vehicle import now
from tests.support.waiting import wait_for
from vpki.encoding.pem import to_pem
from vpki.keys import SoftwareKey
from vpki.transport import ClientIdentity, HttpsTransport
from vpki.x509.delegation import delegate

CHECKING = """events {} http { access_log off; server { listen 127.0.0.1:@PORT@ ssl;
  ssl_certificate @OWN@; ssl_certificate_key @OWN@; ssl_protocols TLSv1.3;
  ssl_verify_client on; ssl_verify_depth 2; ssl_client_certificate @CHAIN@; ssl_ocsp leaf;
  return 204; } }"""


@contextmanager
def nginx(text, log, **values):
    folder = log.with_suffix("")
    folder.mkdir()
    kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    own = "".join(f"{kind}_temp_path {folder / kind};" for kind in kinds)
    text = re.sub(r"@([A-Z_0-9]+)@", lambda name: str(values.get(name[1].lower())), text)
    (folder / "nginx.conf").write_text(text.replace("http {", "http {" + own, 1))
    alone = f"daemon off; master_process off; pid {folder}/pid;"
    command = [require_program("nginx"), "-e", "stderr", "-c", folder / "nginx.conf", "-g", alone]
    with log.open("w") as output, subprocess.Popen(command, stderr=output) as process:
        try:
            yield process
        finally:
            process.terminate()


def until_it_answers(process, port, log):
    url = f"https://localhost:{port}/v1/health"
    wait_for(lambda: process.poll() is not None or status_of(url), "nginx")
    assert process.poll() is None, log.read_text()


@contextmanager
def terminating(site, log, port, replicas, client_certificate="optional_no_ca"):
    with nginx(
        (DEPLOY / "nginx" / "terminating.conf").read_text(),
        log,
        bind=f"127.0.0.1:{port}",
        replica_1=f"127.0.0.1:{replicas[0]}",
        replica_2=f"127.0.0.1:{replicas[1]}",
        host="localhost",
        proxy_pem=site.folder / "proxy.pem",
        root_pem=site.root_certificate,
        client_certificate=client_certificate,
    ) as process:
        until_it_answers(process, port, log)
        yield


@pytest.fixture(scope="module")
def proxied(tmp_path_factory):
    folder, settings = tmp_path_factory.mktemp("nginx"), {"SECMACE_TLS_PROXIES": "127.0.0.1"}
    with ExitStack() as stack:
        site = Deployment(folder, DOMAINS, AUTHORITIES[:2], environment=lambda _: settings)
        stack.enter_context(site)
        ports = {name: site.ports.reserve() for name in ("nginx", "replica", "absent")}
        site.urls["ltca"] = f"https://localhost:{ports['nginx']}"
        site.create()
        site.introduce()
        site.offer_publicly("ltca")
        node, log = site.nodes["node"], folder / "nginx.log"
        node.serve("--listen", f"ltca=127.0.0.1:{ports['replica']}")
        node.run("proxy_certificate", "ltca", "--out", folder / "proxy.pem")
        replicas = ports["absent"], ports["replica"]
        stack.enter_context(terminating(site, log, ports["nginx"], replicas))
        yield Proxied(site, ports, log)


@pytest.fixture(scope="module")
def vehicle(proxied):
    return raw_vehicle(proxied.deployment, "CAR")


@pytest.fixture(scope="module")
def evicted(proxied):
    vehicle = raw_vehicle(proxied.deployment, "STOLEN")
    proxied.deployment.nodes["node"].run("vehicle", "revoke", "STOLEN", "--reason", "stolen")
    return vehicle


def identity(vehicle):
    return ClientIdentity(vehicle.ltc, vehicle.key)


def test_a_vehicle_gets_a_ticket_with_its_ltc_or_a_delegation(proxied, vehicle):
    key, ltc = SoftwareKey.generate(), x509.load_der_x509_certificate(vehicle.ltc)

    def ask(ahead):
        delegated = ClientIdentity(delegate(ltc, vehicle.key, key.public_key, now() + ahead), key)
        return ask_for_ticket(proxied, "nginx", vehicle, delegated)

    assert ask_for_ticket(proxied, "nginx", vehicle, identity(vehicle)).status == 200
    # From a clock that is a little ahead: the LTCA allows that, and nginx alone would not.
    assert ask(20).status == 200
    assert json.loads(ask(-1000).body)["code"] == "expired"


@pytest.mark.parametrize("kind", ["nginx", "replica"])
def test_a_clients_own_header_gets_nowhere(proxied, vehicle, kind):
    other, value = raw_vehicle(proxied.deployment, kind), quote(to_pem("CERTIFICATE", vehicle.ltc))
    for shown in (None, identity(other)):
        for name in ("Client-Cert", "client_cert"):
            answer = ask_for_ticket(proxied, kind, vehicle, shown, {name: value})
            assert (answer.status, json.loads(answer.body)["code"]) == (403, "untrusted")


def test_nothing_links_two_requests_and_no_log_names_a_vehicle(proxied):
    context, session = client_context(), None
    for request in [b"GET /v1/health HTTP/1.1\r\nHost: localhost\r\n\r\n"] * 2 + [b"not HTTP\r\n"]:
        with proxied.connect("nginx", context, session) as connection:
            connection.sendall(request)
            connection.settimeout(10)
            answer = connection.makefile("rb").read()  # to the end: no second request may follow
            assert answer and b"cookie" not in answer.lower() and not connection.session_reused
            session = connection.session
    context.maximum_version = ssl.TLSVersion.TLSv1_2
    with pytest.raises(OSError, match="PROTOCOL_VERSION"):
        proxied.connect("nginx", context)
    assert VEHICLE_ADDRESS not in proxied.log.read_text()
    assert VEHICLE_ADDRESS not in proxied.deployment.nodes["node"].log.read_text()


def test_a_replica_that_is_not_for_its_host_is_refused(proxied):
    site = proxied.deployment
    port, pca = site.ports.reserve(), site.port_of["pca"]
    with terminating(site, site.folder / "other.log", port, (pca, pca), "off"):
        answer = get(f"https://localhost:{port}/v1/openapi.json")
    assert (answer.status, answer.headers["content-type"]) == (503, "application/problem+json")
    assert json.loads(answer.body)["code"] == "unavailable"


@pytest.fixture
def issuer_pem(vehicle, tmp_path):
    path = tmp_path / "ltca.pem"
    path.write_bytes(to_pem("CERTIFICATE", vehicle.entry("ltca").certificates[0].der))
    return path


def test_nginx_asks_ocsp_at_the_address_in_an_ltc(proxied, vehicle, evicted, issuer_pem):
    site, chain, log = proxied.deployment, issuer_pem, issuer_pem.with_name("checking.log")
    chain.write_bytes(chain.read_bytes() + site.root_certificate.read_bytes())
    port, issuers = site.ports.reserve(), [vehicle.entry("ltca").certificates[0].x509]
    with nginx(CHECKING, log, port=port, own=site.folder / "proxy.pem", chain=chain) as process:
        until_it_answers(process, port, log)
        url, transport = f"https://localhost:{port}", HttpsTransport(30)
        answers = [
            transport.request("GET", url, issuers=issuers, identity=identity(each)).status
            for each in (vehicle, evicted)
        ]
    assert answers == [204, 400], log.read_text()


def test_gnutls_finds_the_responder_and_trusts_its_answer(vehicle, evicted, issuer_pem):
    ltc, answer = issuer_pem.with_name("ltc.pem"), issuer_pem.with_name("answer.der")

    def ocsptool(*arguments):
        command = [require_program("ocsptool"), *arguments]
        return subprocess.run(command, capture_output=True, text=True, timeout=60).stdout

    for each, state in ((vehicle, "good"), (evicted, "revoked")):
        ltc.write_bytes(to_pem("CERTIFICATE", each.ltc))
        said = ocsptool(
            "--ask", "--load-issuer", issuer_pem, "--load-cert", ltc, "--outfile", answer
        )
        assert f"Certificate Status: {state}" in said
        said = ocsptool("-e", "--load-trust", issuer_pem, "--load-response", answer)
        assert "Verifying OCSP Response: Success" in said
