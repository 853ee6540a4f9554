import base64
from urllib.parse import quote

import pytest
from asn1crypto import ocsp as judge
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.serialization import Encoding
from cryptography.x509.ocsp import OCSPRequestBuilder
from hypothesis import given
from hypothesis import strategies as st

from tests.its.pki import refused
from tests.x509.pki import NOW, Pki, damaged, each_bit_flipped, openssl, outcome, seeded
from vpki import ocsp
from vpki.encoding import der
from vpki.errors import Code
from vpki.limits import MAX_OCSP_CERTIFICATES
from vpki.ocsp.requests import encode_nonce

PKI = Pki()
PSEUDONYM, _ = PKI.pseudonym()
REQUEST = ocsp.build_request([b"\x41\x01", b"\x41\x02", b"\x81"], PKI.certificate, b"nonce")
ONE = der.sequence(ocsp.read_request(REQUEST).certificates[0].encoded)


def by_hand(*requests, extensions=None):
    rest = der.explicit(2, extensions) if extensions else b""
    return der.sequence(der.sequence(der.sequence(*requests), rest))


def assert_read_as_asn1crypto_reads(encoded):
    requests = judge.OCSPRequest.load(encoded)["tbs_request"]["request_list"]
    expected = [(r["req_cert"]["serial_number"].native, r["req_cert"].dump()) for r in requests]
    certificates = ocsp.read_request(encoded).certificates
    assert [(int.from_bytes(c.serial), c.encoded) for c in certificates] == expected
    assert all(c.serial[0] or c.serial == b"\0" for c in certificates)
    assert all(c.issuer_name_hash in c.encoded for c in certificates)
    assert all(c.issuer_key_hash in c.encoded for c in certificates)


@pytest.mark.parametrize("algorithm", [hashes.SHA1(), hashes.SHA256()], ids=lambda a: a.name)
def test_a_request_has_the_librarys_bytes(algorithm):
    certificate = x509.load_der_x509_certificate(PSEUDONYM.encoded)
    expected = (
        OCSPRequestBuilder()
        .add_certificate(certificate, PKI.certificate, algorithm)
        .add_extension(x509.OCSPNonce(b"n" * 32), False)
        .build()
    )
    encoded = ocsp.build_request([PSEUDONYM.serial], PKI.certificate, b"n" * 32, algorithm.name)
    assert encoded == expected.public_bytes(Encoding.DER)
    assert (expected.issuer_name_hash, expected.issuer_key_hash) in ocsp.issuer_hashes(
        PKI.certificate
    )


def test_a_signed_request_of_openssl_with_mixed_hashes_is_read(tmp_path):
    PKI.save(tmp_path, one=PSEUDONYM)
    (tmp_path / "key.pem").write_bytes(PKI.key.to_pem())
    openssl(
        tmp_path,
        "ocsp -issuer pca.pem -cert one.pem -sha256 -serial 0x80 -sha512 -serial 0 "
        "-signer pca.pem -signkey key.pem -reqout request.der",
    )
    request = ocsp.read_request((tmp_path / "request.der").read_bytes())
    ours = ocsp.issuer_hashes(PKI.certificate)
    assert [
        (c.hash_name, c.serial, (c.issuer_name_hash, c.issuer_key_hash) in ours)
        for c in request.certificates
    ] == [
        ("sha1", PSEUDONYM.serial, True),
        ("sha256", b"\x80", True),
        ("2.16.840.1.101.3.4.2.3", b"\0", False),
    ]
    assert len(request.nonce) >= 16


@seeded
@given(st.lists(st.binary(max_size=3), min_size=1, max_size=12))
def test_a_batch_is_read_as_asn1crypto_reads_it(serials):
    encoded = ocsp.build_request(serials, PKI.certificate)
    assert_read_as_asn1crypto_reads(encoded)
    read = [int.from_bytes(c.serial) for c in ocsp.read_request(encoded).certificates]
    assert read == [int.from_bytes(serial) for serial in serials]


def test_an_id_is_read_alike_alone_and_after_a_similar_one():
    for changed in each_bit_flipped(ONE):
        alone = outcome(ocsp.read_request, by_hand(changed))
        second = outcome(ocsp.read_request, by_hand(ONE, changed))
        assert (alone and alone.certificates) == (second and second.certificates[1:])


def test_the_number_of_ids_is_limited():
    full = [ONE] * MAX_OCSP_CERTIFICATES
    assert len(ocsp.read_request(by_hand(*full)).certificates) == MAX_OCSP_CERTIFICATES
    with refused(Code.TOO_MANY):
        ocsp.read_request(by_hand(der.sequence(), *full))  # counted before any is parsed
    with refused(Code.MALFORMED, "no certificate"):
        ocsp.read_request(by_hand())
    with refused(Code.TOO_LARGE):
        ocsp.read_request(bytes(2_000_000))


@pytest.mark.parametrize("bare", [False, True])
def test_a_nonce_of_1_to_128_bytes_is_echoed_as_it_came(bare):
    for size in (1, 32, 128):
        extensions = encode_nonce(b"n" * size, bare=bare)
        request = ocsp.read_request(by_hand(ONE, extensions=extensions))
        assert request.nonce == b"n" * size
        response = ocsp.build_response(request, [ocsp.GOOD], PKI.certificate, PKI.key, NOW, NOW)
        assert extensions in response
    for size in (0, 129):
        with refused(Code.MALFORMED, "nonce"):
            ocsp.read_request(by_hand(ONE, extensions=encode_nonce(b"n" * size, bare=bare)))


def test_an_unknown_extension_is_ignored_unless_critical():
    unknown = x509.UnrecognizedExtension(x509.ObjectIdentifier("1.2.3"), b"\x05\x00")
    request = ocsp.read_request(by_hand(ONE, extensions=der.sequence(der.extension(unknown))))
    assert request == ocsp.read_request(by_hand(ONE))
    with refused(Code.UNSUPPORTED, r"1\.2\.3"):
        critical = der.sequence(der.extension(unknown, critical=True))
        ocsp.read_request(by_hand(ONE, extensions=critical))


def test_a_get_path_reads_however_it_was_escaped():
    raw = b"\x30\x00\x00\xfb\xef\xff\xff\xff\xff\x01"
    text = base64.b64encode(raw).decode()
    assert text == "MAAA++//////AQ=="
    spaced, url_safe = text.replace("+", " "), base64.urlsafe_b64encode(raw).decode()
    for path in (text, quote(text, safe=""), text.rstrip("="), spaced, quote(spaced), url_safe):
        assert ocsp.decode_get_path(path) == ocsp.decode_get_path("/" + path) == raw
    for path in ("favicon.ico", "M", "MAé=", "%ff"):
        with refused(Code.MALFORMED, "base64"):
            ocsp.decode_get_path(path)


@seeded
@given(damaged(REQUEST), st.text())
def test_any_input_is_read_rightly_or_refused(data, path):
    if outcome(ocsp.read_request, data):
        assert_read_as_asn1crypto_reads(data)
    assert isinstance(outcome(ocsp.decode_get_path, path), bytes | None)
