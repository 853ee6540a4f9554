import time

import pytest
from asn1crypto import ocsp as judge
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.x509 import ocsp as library
from hypothesis import given

from tests.x509.pki import NOW, Pki, damaged, each_bit_flipped, openssl, outcome, seeded
from vpki import ocsp
from vpki.errors import BadAnswer
from vpki.period import to_datetime

PKI = Pki()
SKEW = 30
SERIALS = [b"\x01", b"\x80", b"\x41" * 16, b"\x42" * 16]
STATUSES = [
    ocsp.GOOD,
    ocsp.UNKNOWN,
    ocsp.Status("revoked", NOW - 5),
    ocsp.Status("revoked", NOW - 9, 1),
]
REQUEST = ocsp.build_request(SERIALS, PKI.certificate, b"nonce")


def answer(request=REQUEST, statuses=STATUSES, signer=PKI.key, now=NOW):
    parsed = ocsp.read_request(request)
    return ocsp.build_response(parsed, statuses, PKI.certificate, signer, now, now + 60)


def read(response, request=REQUEST, now=NOW):
    return ocsp.read_response(response, request, PKI.certificate, now, SKEW)


@pytest.mark.parametrize("status", STATUSES)
def test_a_response_has_the_librarys_bytes(status):
    pseudonym, _ = PKI.pseudonym()
    request = ocsp.build_request([pseudonym.serial], PKI.certificate, b"nonce")
    expected = PKI.sign(
        library.OCSPResponseBuilder()
        .add_response(
            x509.load_der_x509_certificate(pseudonym.encoded),
            PKI.certificate,
            hashes.SHA256(),
            library.OCSPCertStatus[status.state.upper()],
            to_datetime(NOW),
            to_datetime(NOW + 60),
            to_datetime(status.revoked_at) if status.revoked_at else None,
            x509.ReasonFlags.key_compromise if status.reason else None,
        )
        .responder_id(library.OCSPResponderEncoding.NAME, PKI.certificate)
        .add_extension(x509.OCSPNonce(b"nonce"), False)
    )
    # The library takes producedAt, the first time in the response, from the clock.
    produced, now = (f"{t:%Y%m%d%H%M%SZ}" for t in (expected.produced_at_utc, to_datetime(NOW)))
    content = expected.tbs_response_bytes.replace(produced.encode(), now.encode(), 1)
    assert library.load_der_ocsp_response(answer(request, [status])).tbs_response_bytes == content


def test_openssl_verifies_each_status_in_its_own_hash(tmp_path):
    PKI.save(tmp_path)
    ids = "-issuer pca.pem -serial 0x01 -serial 0x80 -sha256 -serial 0x41 -serial 0x42"
    openssl(tmp_path, f"ocsp {ids} -reqout request.der")
    response = answer((tmp_path / "request.der").read_bytes(), now=int(time.time()))
    (tmp_path / "response.der").write_bytes(response)
    check = f"ocsp -respin response.der -CAfile pca.pem -attime {NOW}"
    output = openssl(tmp_path, f"{check} {ids} -no_nonce")
    lines = ["verify OK", "0x01: good", "0x80: unknown", "0x41: revoked", "0x42: revoked"]
    assert [line for line in lines if line not in output] == []
    assert output.count("Reason: keyCompromise") == 1
    with_nonce = openssl(tmp_path, f"{check} -reqin request.der -verify_other pca.pem")
    assert "verify OK" in with_nonce
    assert "WARNING" not in output + with_nonce


def test_the_answer_of_openssls_responder_is_read(tmp_path):
    PKI.save(tmp_path)
    (tmp_path / "key.pem").write_bytes(PKI.key.to_pem())
    (tmp_path / "request.der").write_bytes(REQUEST)
    (tmp_path / "index.txt").write_text(
        "V\t490101000000Z\t\t01\tunknown\t/CN=a\n"
        f"R\t490101000000Z\t270115075955Z\t{'41' * 16}\tunknown\t/CN=b\n"
        f"R\t490101000000Z\t270115075951Z,keyCompromise\t{'42' * 16}\tunknown\t/CN=c\n"
    )
    openssl(
        tmp_path,
        "ocsp -index index.txt -CA pca.pem -rsigner pca.pem -rkey key.pem -nmin 5 "
        "-reqin request.der -respout response.der",
    )
    assert read((tmp_path / "response.der").read_bytes(), now=int(time.time())) == STATUSES


def test_500_answers_come_in_the_order_asked():
    serials, statuses = [n.to_bytes(2) for n in range(500, 0, -1)], STATUSES * 125
    request = ocsp.build_request(serials, PKI.certificate)
    response = answer(request, statuses)
    answers = judge.OCSPResponse.load(response).response_data["responses"]
    assert [(a["cert_id"]["serial_number"].native, a["cert_status"].name) for a in answers] == [
        (int.from_bytes(serial), status.state)
        for serial, status in zip(serials, statuses, strict=True)
    ]
    assert read(response, request) == statuses
    assert read(response, ocsp.build_request(serials[::-1], PKI.certificate)) == statuses[::-1]


@pytest.mark.parametrize(
    "name", ["malformed_request", "unauthorized", "try_later", "internal_error"]
)
def test_an_error_response_says_which_error(name):
    response = getattr(ocsp, name.upper())
    assert judge.OCSPResponse.load(response)["response_status"].native == name
    with pytest.raises(BadAnswer, match=name.replace("_", " ")):
        read(response)


def test_a_response_counts_in_its_time_give_or_take_the_skew():
    assert read(answer(), now=NOW - SKEW) == read(answer(), now=NOW + 60 + SKEW) == STATUSES
    with pytest.raises(BadAnswer, match="future"):
        read(answer(), now=NOW - SKEW - 1)
    with pytest.raises(BadAnswer, match="stale"):
        read(answer(), now=NOW + 60 + SKEW + 1)


@pytest.mark.parametrize(
    ("serials", "issuer", "nonce", "cause"),
    [
        (SERIALS, PKI.certificate, b"other", "nonce"),
        (SERIALS, PKI.certificate, None, "nonce"),
        ([*SERIALS[:3], b"\x02"], PKI.certificate, b"nonce", "leaves out 4242"),
        (SERIALS, Pki().certificate, b"nonce", "leaves out 01"),
        ([*SERIALS[:3], b"\x01"], PKI.certificate, b"nonce", "contradicts itself"),
    ],
)
def test_the_answer_to_another_request_is_refused(serials, issuer, nonce, cause):
    with pytest.raises(BadAnswer, match=cause):
        read(answer(ocsp.build_request(serials, issuer, nonce)))


def test_a_response_under_another_key_is_refused():
    with pytest.raises(BadAnswer, match="signature"):
        read(answer(signer=Pki().key))


def test_no_bit_of_a_response_changes_what_it_says():
    request, statuses = ocsp.build_request(SERIALS[-1:], PKI.certificate, b"n"), STATUSES[-1:]
    for data in each_bit_flipped(answer(request, statuses)):
        assert outcome(read, data, request, error=BadAnswer) in (None, statuses)


@seeded
@given(damaged(answer()))
def test_any_other_bytes_are_a_bad_answer(data):
    assert outcome(read, data, error=BadAnswer) in (None, STATUSES)
