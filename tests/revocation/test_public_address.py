"""The plain-HTTP address, on a real node behind a caching nginx."""

import base64
import http.client
import subprocess
from urllib.parse import quote, urlsplit

import pytest

from evaluation.testbed import Deployment
from tests.production.rig import AUTHORITIES, DOMAINS, new_unit, raw_vehicle
from tests.support.programs import require_program
from tests.support.raw_vehicle import now
from tests.support.waiting import wait_for
from vpki import ocsp
from vpki.directory import read_directory
from vpki.errors import Refusal
from vpki.x509.crl import read_crl

NGINX = """daemon off; master_process off; pid {0}/pid; error_log stderr; events {{}}
http {{ access_log off; client_body_temp_path {0}/b; proxy_temp_path {0}/p; scgi_temp_path {0}/s;
  fastcgi_temp_path {0}/f; uwsgi_temp_path {0}/u; proxy_cache_path {0}/cache keys_zone=all:1m;
  server {{ listen 127.0.0.1:{1}; merge_slashes off; location / {{
    proxy_pass {2}; proxy_cache all; add_header X-Cache $upstream_cache_status always; }} }} }}"""


def ask(url, path, method="GET", body=None):
    connection = http.client.HTTPConnection(urlsplit(url).netloc, timeout=30)
    try:
        connection.request(method, path, body)
        answer = connection.getresponse()
        return answer.status, answer.headers, answer.read()
    except ConnectionRefusedError:
        return 0, {}, b""
    finally:
        connection.close()


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("public")
    with Deployment(folder, DOMAINS, AUTHORITIES) as site:
        site.create()
        site.introduce()
        for name in site.urls:
            site.offer_publicly(name)
        site.serve()
        port = site.ports.reserve()
        (folder / "nginx.conf").write_text(NGINX.format(folder, port, site.public_urls["pca"]))
        site.cache = f"http://127.0.0.1:{port}"
        with subprocess.Popen([require_program("nginx"), "-c", folder / "nginx.conf"]) as nginx:
            try:
                wait_for(lambda: ask(site.cache, "/v1/crl-pieces")[0] == 200, "nginx")
                yield site
            finally:
                nginx.terminate()


@pytest.fixture(scope="module")
def directory(site):
    return new_unit(site).directory()


def ocsp_path(request):
    return f"/v1/ocsp/{quote(base64.b64encode(request), safe='')}"


def test_what_is_public_is_listed_verifies_and_is_cached(site, directory):
    pca, vehicle = directory.find("pca"), raw_vehicle(site, "CACHED")
    assert {x.name: x.claims.public_url for x in directory.with_role(None)} == site.public_urls
    issuer = pca.certificates[0].x509
    request = ocsp.build_request([vehicle.pseudonyms("pca", vehicle.cell(1))[0].serial], issuer)
    bodies = []
    for path in ("/v1/crl", "/v1/directory", ocsp_path(request), "/v1/crl/delta", "/v1/crl-pieces"):
        answers = [ask(site.cache, path) for _ in range(3)]
        assert [status for status, _, _ in answers] == [200] * 3
        assert "HIT" in [headers["X-Cache"] for _, headers, _ in answers], path
        bodies.append(answers[-1][2])
    assert not read_crl(bodies[0], issuer).entries
    assert read_directory(bodies[1], directory.trust, now(), 30)[1].iss == pca.id
    assert ocsp.read_response(bodies[2], request, issuer, now(), 30) == [ocsp.GOOD]
    posted = ask(site.cache, "/v1/ocsp", "POST", request)[2]
    assert ocsp.read_response(posted, request, issuer, now(), 30) == [ocsp.GOOD]


@pytest.mark.parametrize("name", ["ltca", "pca", "ra"])
def test_it_offers_nothing_else(site, name):
    posts = ("tickets", "enrolments", "exchanges", "pseudonyms", "reports", "ra/sync")
    gets = ("health", "docs", "revoked-tickets", f"guide/0/{'0' * 64}")
    for method, routes in (("POST", posts), ("GET", gets)):
        for route in routes:
            assert ask(site.public_urls[name], f"/v1/{route}", method)[0] == 404, route


def test_it_respects_status_access(site):
    site.node_of("pca").run("status_access", "pseudonyms")
    try:
        for path in ("/v1/crl", "/v1/crl-pieces", "/v1/ocsp/AAAA"):
            assert ask(site.public_urls["pca"], path)[0] == 401
        assert ask(site.public_urls["pca"], "/v1/directory")[0] == 200
    finally:
        site.node_of("pca").run("status_access", "anyone")


def test_a_bad_or_taken_address_is_refused(site):
    for url in ("https://a.test", "http://a.test/crl", "a.test:80", "http://u:p@a.test"):
        with pytest.raises(Refusal, match="is not an address such as http:"):
            site.node_of("pca").run("public_address", "pca", url)
    for url in (site.public_urls["ra"], site.urls["pca"].replace("https", "http")):
        with pytest.raises(Refusal, match="already has that host and port"):
            site.node_of("pca").run("public_address", "pca", url)
