import base64
from io import StringIO
from ipaddress import ip_network

import pytest
from cryptography import x509
from django.core.management import CommandError, call_command

from authority.admission.proxies import client_certificate
from vpki.errors import Refusal
from vpki.period import DAY
from vpki.x509.certificates import to_der


def certify_proxy(world, name="ltca-north"):
    path = world.folder / f"{name}.pem"
    call_command("proxy_certificate", name, "--out", path, stdout=StringIO())
    return to_der(x509.load_pem_x509_certificates(path.read_bytes())[0])


@pytest.fixture
def ltc(world, settings):
    settings.SECMACE_TLS_PROXIES = [ip_network("10.0.0.0/30")]
    return world.vehicle().ltc


def believed(world, presented, forwarded, peer="10.0.0.1"):
    if isinstance(forwarded, bytes):
        forwarded = f":{base64.b64encode(forwarded).decode()}:"
    meta = {"secmace.peer": peer, "secmace.client_certificate": presented}
    meta |= {"HTTP_CLIENT_CERT": forwarded} if forwarded else {}
    return client_certificate(meta, world.authority("ltca-north"), world.now)


def test_the_header_needs_the_setting_the_address_and_the_proxys_key(world, settings, ltc):
    proxy = certify_proxy(world)
    assert believed(world, proxy, ltc) == ltc
    assert believed(world, proxy, None) is None
    assert believed(world, None, ltc) is None
    assert believed(world, certify_proxy(world, "pca-north"), ltc) != ltc
    for peer in ("10.0.0.4", "::1"):
        assert believed(world, proxy, ltc, peer) != ltc
    settings.SECMACE_TLS_PROXIES = []
    assert believed(world, proxy, ltc) != ltc


@pytest.mark.parametrize("header", [":", "AAAA", ":AAAA:", ":é:", ":AAAA:,:AAAA:"])
def test_a_header_that_is_not_one_certificate_is_refused(world, ltc, header):
    with pytest.raises(Refusal, match="Client-Cert"):
        believed(world, certify_proxy(world), header)


def test_the_proxys_certificate_is_renewed_while_the_old_one_still_works(world, ltc):
    first = certify_proxy(world)
    world.wait(19 * DAY)
    assert certify_proxy(world) == first
    world.wait(2 * DAY)
    second = certify_proxy(world)
    assert second != first
    assert believed(world, first, ltc) == believed(world, second, ltc) == ltc
    world.wait(10 * DAY)
    assert believed(world, first, ltc) != ltc


def test_another_file_is_not_overwritten_with_a_proxy_certificate(world):
    (world.folder / "ltca-north.pem").write_text("-----BEGIN CERTIFICATE-----")
    with pytest.raises(CommandError, match="is not a proxy's key"):
        certify_proxy(world)
