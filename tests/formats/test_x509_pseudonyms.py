import pytest
from cryptography import x509
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID
from hypothesis import given

from tests.its.pki import refused
from tests.x509.pki import (
    FORMAT,
    IK,
    PCA_PERIOD,
    SLOT,
    YEAR_2050,
    Pki,
    damaged,
    each_bit_flipped,
    openssl,
    outcome,
    seeded,
)
from vpki.encoding import der
from vpki.errors import Code
from vpki.formats.base import Pseudonym, serial_of
from vpki.keys import encode_key
from vpki.period import Period, to_datetime

PKI = Pki()
PSEUDONYM, KEY = PKI.pseudonym(ik=IK)


def builder(period=SLOT, ik=IK, key=KEY.public_key, serial=None, more_subject=()):
    usage = x509.KeyUsage(True, False, False, False, False, False, False, False, False)
    return (
        x509.CertificateBuilder()
        .issuer_name(PKI.certificate.subject)
        .subject_name(x509.Name([x509.NameAttribute(NameOID.PSEUDONYM, ik.hex()), *more_subject]))
        .serial_number(serial or int.from_bytes(serial_of(ik)))
        .public_key(key)
        .not_valid_before(to_datetime(period.start))
        .not_valid_after(to_datetime(period.end - 1))
        .add_extension(usage, True)
        .add_extension(x509.ExtendedKeyUsage([ExtendedKeyUsageOID.CLIENT_AUTH]), False)
        .add_extension(PKI.authority_key, False)
    )


def built(certificate_builder):
    return PKI.sign(certificate_builder).public_bytes(Encoding.DER)


def check(encoded):
    pseudonym = FORMAT.read(encoded)
    FORMAT.verify(pseudonym, PKI.issuer)
    return pseudonym


@pytest.mark.parametrize("start", [SLOT.start, YEAR_2050 - 60, YEAR_2050 - 59, YEAR_2050])
@pytest.mark.parametrize("ik", [IK, bytes(32), b"\xff" * 32], ids=["mixed", "zeros", "ones"])
def test_the_template_writes_the_bytes_of_the_librarys_builder(start, ik):
    period, key = Period(start, start + 60), encode_key(KEY.public_key)
    expected = PKI.sign(builder(period, ik))
    encoded = expected.public_bytes(Encoding.DER)
    assert der.signed(expected.tbs_certificate_bytes, expected.signature) == encoded
    minted = x509.load_der_x509_certificate(PKI.mint(key, period, ik))
    assert minted.tbs_certificate_bytes == expected.tbs_certificate_bytes
    minted.verify_directly_issued_by(PKI.certificate)
    assert check(encoded) == Pseudonym("x509", encoded, key, period, ik, PKI.key_identifier)


def test_openssl_accepts_a_pseudonym_in_its_period_only(tmp_path):
    PKI.save(tmp_path, one=PSEUDONYM)
    command = "verify -x509_strict -purpose sslclient -CAfile pca.pem -attime {} one.pem"
    assert "OK" in openssl(tmp_path, command.format(SLOT.start))
    assert "not yet valid" in openssl(tmp_path, command.format(SLOT.start - 1), succeeds=False)
    assert "expired" in openssl(tmp_path, command.format(SLOT.end), succeeds=False)


def test_a_pseudonym_lies_within_its_issuers_period():
    assert check(PKI.pseudonym(PCA_PERIOD)[0].encoded).period == PCA_PERIOD
    for period in (Period(PCA_PERIOD.start - 1, SLOT.end), Period(SLOT.start, PCA_PERIOD.end + 1)):
        with refused(Code.OUTLIVES_ISSUER):
            PKI.pseudonym(period)
        with refused(Code.OUTLIVES_ISSUER):
            check(built(builder(period)))


@pytest.mark.parametrize(
    "marked",
    [
        builder(serial=7),
        builder(more_subject=[x509.NameAttribute(NameOID.COMMON_NAME, "batch 7")]),
        builder().add_extension(x509.SubjectKeyIdentifier(b"batch 7"), False),
    ],
    ids=["serial", "subject", "extension"],
)
def test_a_pseudonym_that_its_pca_marked_is_refused(marked):
    with refused(Code.MALFORMED, "differs from the profile"):
        check(built(marked))


def test_another_pca_of_the_same_name_is_not_the_issuer():
    other = Pki()
    with refused(Code.UNTRUSTED):
        check(other.pseudonym()[0].encoded)
    with refused(Code.BAD_SIGNATURE):
        check(other.sign(builder()).public_bytes(Encoding.DER))


def test_other_certificates_are_not_pseudonyms():
    with refused(Code.MALFORMED, "not a pseudonym"):
        FORMAT.read(PKI.issuer.certificate.der)
    with refused(Code.WRONG_CURVE, "secp384r1"):
        FORMAT.read(built(builder(key=ec.generate_private_key(ec.SECP384R1()).public_key())))
    with refused(Code.TOO_LARGE):
        FORMAT.read(bytes(100_000))


@pytest.mark.filterwarnings("ignore")  # the library warns of some of the damage
def test_no_bit_of_a_pseudonym_can_change():
    assert not any(outcome(check, changed) for changed in each_bit_flipped(PSEUDONYM.encoded))


@pytest.mark.filterwarnings("ignore")
@seeded
@given(damaged(PSEUDONYM.encoded))
def test_any_other_bytes_are_refused(data):
    assert outcome(check, data) == (PSEUDONYM if data == PSEUDONYM.encoded else None)
