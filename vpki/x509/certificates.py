"""The X.509 certificates of roots, authorities and vehicles, and the requests for them."""

import base64
import binascii
import hashlib

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from vpki.encoding.der import PARSE_ERRORS, minimal_bytes
from vpki.encoding.pem import read_der
from vpki.errors import Code, Refusal
from vpki.keys import PublicKey, Signer, as_private_key, key_id, require_p256
from vpki.period import Period, to_datetime

_ROOT_UNIT = x509.NameAttribute(NameOID.ORGANIZATIONAL_UNIT_NAME, "root")


def to_der(certificate: x509.Certificate) -> bytes:
    return certificate.public_bytes(serialization.Encoding.DER)


def fingerprint(der: bytes) -> bytes:
    return hashlib.sha256(der).digest()


def serial_bytes(certificate: x509.Certificate) -> bytes:
    return minimal_bytes(certificate.serial_number)


def period_of(certificate: x509.Certificate) -> Period:
    start, last = certificate.not_valid_before_utc, certificate.not_valid_after_utc
    return Period(int(start.timestamp()), int(last.timestamp()) + 1)


def key_of(certificate: x509.Certificate) -> PublicKey:
    return require_p256(certificate.public_key())


def common_name(certificate: x509.Certificate) -> str:
    names = certificate.subject.get_attributes_for_oid(NameOID.COMMON_NAME)
    return str(names[0].value) if names else ""


def load_certificate(data: bytes, what: str) -> x509.Certificate:
    """A P-256 certificate from DER or PEM, parsed in full."""
    try:
        certificate = x509.load_der_x509_certificate(read_der(data, what, "CERTIFICATE"))
        _ = certificate.subject, certificate.issuer, certificate.extensions
        key_of(certificate), period_of(certificate), serial_bytes(certificate)
    except (*PARSE_ERRORS, OverflowError) as error:
        raise Refusal(Code.MALFORMED, f"{what} is not a valid X.509 certificate") from error
    return certificate


def require_issued_by(certificate: x509.Certificate, issuer: x509.Certificate, what: str) -> None:
    try:
        certificate.verify_directly_issued_by(issuer)
    except (InvalidSignature, *PARSE_ERRORS) as error:
        raise Refusal(Code.UNTRUSTED, f"{what} was not issued by {common_name(issuer)}") from error


def is_ca(certificate: x509.Certificate) -> bool:
    return any(
        isinstance(e.value, x509.BasicConstraints) and e.value.ca for e in certificate.extensions
    )


def root_name(name: str, key: PublicKey) -> x509.Name:
    """With the key's id in it, two roots that chose the same name still differ."""
    return x509.Name(
        [
            _ROOT_UNIT,
            x509.NameAttribute(NameOID.COMMON_NAME, name),
            x509.NameAttribute(NameOID.SERIAL_NUMBER, key_id(key)),
        ]
    )


def names_a_root(certificate: x509.Certificate) -> bool:
    return is_ca(certificate) and next(iter(certificate.subject), None) == _ROOT_UNIT


def issue_ca(
    subject: x509.Name,
    key: PublicKey,
    period: Period,
    issuer: x509.Certificate | None,
    signer: Signer,
    *,
    path_length: int | None,
) -> x509.Certificate:
    """Without an issuer, the certificate is self-signed."""
    builder = _builder(subject, key, period, issuer, signer, ca=True)
    builder = builder.add_extension(x509.BasicConstraints(True, path_length), critical=True)
    return builder.sign(as_private_key(signer), hashes.SHA256())


def issue_ltc(
    vehicle_id: str, key: PublicKey, period: Period, issuer: x509.Certificate, signer: Signer
) -> x509.Certificate:
    subject = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, vehicle_id)])
    return (
        _builder(subject, key, period, issuer, signer, ca=False)
        .add_extension(x509.BasicConstraints(False, None), critical=True)
        .add_extension(x509.ExtendedKeyUsage([ExtendedKeyUsageOID.CLIENT_AUTH]), critical=False)
        .sign(as_private_key(signer), hashes.SHA256())
    )


def _builder(
    subject: x509.Name,
    key: PublicKey,
    period: Period,
    issuer: x509.Certificate | None,
    signer: Signer,
    *,
    ca: bool,
) -> x509.CertificateBuilder:
    if issuer and period.end > period_of(issuer).end:
        raise Refusal(Code.OUTLIVES_ISSUER, f"{period} would outlive {common_name(issuer)}")
    usage = x509.KeyUsage(True, False, False, False, False, ca, ca, False, False)
    authority_key = x509.AuthorityKeyIdentifier.from_issuer_public_key(signer.public_key)
    return (
        x509.CertificateBuilder()
        .subject_name(subject)
        .issuer_name(issuer.subject if issuer else subject)
        .public_key(key)
        .serial_number(x509.random_serial_number())
        .not_valid_before(to_datetime(period.start))
        .not_valid_after(to_datetime(period.end - 1))  # X.509 includes its last second
        .add_extension(usage, critical=True)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key), critical=False)
        .add_extension(authority_key, critical=False)
    )


def make_csr(signer: Signer, subject: x509.Name | None = None) -> bytes:
    """PEM."""
    builder = x509.CertificateSigningRequestBuilder().subject_name(subject or x509.Name([]))
    csr = builder.sign(as_private_key(signer), hashes.SHA256())
    return csr.public_bytes(serialization.Encoding.PEM)


def read_csr(data: bytes) -> tuple[x509.Name, PublicKey]:
    """The subject that a CSR asks for, and the key whose possession it proves."""
    der = read_der(data, "the CSR", "CERTIFICATE REQUEST", "NEW CERTIFICATE REQUEST")
    try:
        csr = x509.load_der_x509_csr(der)
        subject, key = csr.subject, require_p256(csr.public_key())
        if isinstance(csr.signature_hash_algorithm, hashes.SHA1):
            raise Refusal(Code.UNSUPPORTED, "the CSR is signed with SHA-1; use SHA-256")
        signed = csr.is_signature_valid
    except UnsupportedAlgorithm as error:
        raise Refusal(Code.WRONG_CURVE, f"the CSR must use ECDSA on P-256: {error}") from error
    except PARSE_ERRORS as error:
        raise Refusal(Code.MALFORMED, "the CSR is not a valid PKCS#10 request") from error
    if not signed:
        raise Refusal(Code.BAD_SIGNATURE, "the signature of the CSR is wrong")
    return subject, key


def read_csr_field(text: str) -> PublicKey:
    """The key of a request's `csr`, which is PEM text or the base64 of a file."""
    try:
        data = base64.b64decode("".join(text.split()), validate=True)
    except (binascii.Error, ValueError):
        data = text.encode()
    return read_csr(data)[1]
