"""The management API behind nginx, on a port that is not 443."""

import json
import ssl
from urllib.request import HTTPSHandler, ProxyHandler, Request, build_opener

import pytest

from evaluation.testbed import Deployment
from evaluation.testbed.ports import Ports
from tests.production.rig import AUTHORITIES, DOMAINS
from tests.production.test_nginx import nginx, until_it_answers
from vpki.encoding.pem import to_pem
from vpki.keys import SoftwareKey
from vpki.transport.tls import self_signed
from vpki.x509.certificates import to_der

CONFIG = """events {} http { access_log off; server { listen 127.0.0.1:@PORT@ ssl;
  ssl_certificate @PEM@; ssl_certificate_key @PEM@; ssl_protocols TLSv1.3;
  location / { proxy_pass @CONSOLE@; proxy_set_header X-Forwarded-Proto https; @HEADERS@ } } }"""
HEADERS = (
    "",
    "proxy_set_header Host $host;",
    "proxy_set_header Host $http_host;",
    "proxy_set_header X-Forwarded-Host $http_host;",
    "proxy_set_header Host $host; proxy_set_header X-Forwarded-Port $server_port;",
)


@pytest.fixture
def port():
    with Ports() as ports:
        yield ports.reserve(0)


def test_next_leads_back_to_the_proxy_whatever_host_it_passes_on(tmp_path, port):
    key = SoftwareKey.generate()
    origin, pem = f"https://localhost:{port}", tmp_path / "proxy.pem"
    pem.write_bytes(key.to_pem() + to_pem("CERTIFICATE", to_der(self_signed("proxy", key, 0))))
    opener = build_opener(ProxyHandler({}), HTTPSHandler(context=ssl._create_unverified_context()))
    settings = {"SECMACE_CONSOLE_ORIGINS": origin}
    with Deployment(
        tmp_path / "site", DOMAINS, AUTHORITIES[:1], environment=lambda _: settings
    ) as site:
        site.create()
        node = site.nodes["node"]
        token = node.run("service_token", "add", "robot", "ltca-operator", "ltca")["token"]
        console = node.serve("--console", "127.0.0.1:0")["console"].rstrip("/")

        def call(url, body=None):
            data, headers = body and json.dumps(body).encode(), {"Authorization": f"Bearer {token}"}
            with opener.open(Request(url, data, headers), timeout=30) as answer:
                return json.load(answer)

        for name in "AB":
            call(f"{console}/api/v1/ltca/vehicles", {"id": name})
        assert call(f"{console}/api/v1/ltca/vehicles?limit=1")["next"].startswith(console)
        for number, headers in enumerate(HEADERS):
            log = tmp_path / f"nginx{number}.log"
            with nginx(CONFIG, log, port=port, pem=pem, console=console, headers=headers) as proxy:
                until_it_answers(proxy, port, log)
                onward = call(f"{origin}/api/v1/ltca/vehicles?limit=1")["next"]
                assert onward.startswith(f"{origin}/api/"), headers
                assert [each["id"] for each in call(onward)["results"]] == ["B"]
