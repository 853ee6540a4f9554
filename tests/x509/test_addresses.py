import pytest
from cryptography import x509
from django.core.management import CommandError

from tests.revocation.probes import secmace
from vpki.x509.addresses import crl_url_in
from vpki.x509.certificates import load_certificate


def fetch(world, certificate):
    answer = world.transport.request("GET", crl_url_in(certificate.extensions), issuers=None)
    return x509.load_der_x509_crl(answer.body)


def test_ltcs_and_authorities_name_the_crl_of_their_issuer(world):
    ltc = x509.load_der_x509_certificate(world.vehicle().ltc)
    ltca = world.authority("ltca-north").entry.certificates[0].x509
    assert fetch(world, ltc).is_signature_valid(ltca.public_key())
    assert fetch(world, ltca).is_signature_valid(world.root.certificate.public_key())
    [ocsp] = ltc.extensions.get_extension_for_class(x509.AuthorityInformationAccess).value
    assert ocsp.access_location.value == "https://ltca-north.test/v1/ocsp"


def test_the_root_takes_the_public_address_unless_its_operator_names_another(world):
    request = world.folder / "next.csr"
    secmace("public_address", "pca-north", "http://pca.test:8080")
    secmace("roll_key", "pca-north", "--out", request)

    def named(name, *options):
        out = world.folder / name
        secmace("certify", request, "--root", world.root.folder, "--out", out, *options)
        return crl_url_in(load_certificate(out.read_bytes(), "it").extensions)

    assert named("a.pem") == "http://pca.test:8080/v1/root-crl"
    assert named("b.pem", "--crl-url", "http://root.test/a.crl") == "http://root.test/a.crl"
    with pytest.raises(CommandError, match="not an address"):
        named("c.pem", "--crl-url", "root.test/ä")
