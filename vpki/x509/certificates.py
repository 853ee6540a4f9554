"""The X.509 certificates of roots, authorities and vehicles."""

import hashlib

from cryptography import x509
from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from vpki.encoding.der import PARSE_ERRORS, minimal_bytes
from vpki.encoding.pem import read_der
from vpki.errors import Code, Refusal
from vpki.keys import PublicKey, Signer, as_private_key, key_id, require_p256
from vpki.period import Period, to_datetime
from vpki.x509.addresses import with_addresses
from vpki.x509.csr import make_csr as make_csr
from vpki.x509.csr import read_csr as read_csr
from vpki.x509.csr import read_csr_field as read_csr_field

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
    crl_url: str = "",
    enclosure: x509.UnrecognizedExtension | None = None,
) -> x509.Certificate:
    """Without an issuer, the certificate is self-signed."""
    builder = with_addresses(_builder(subject, key, period, issuer, signer, ca=True), crl_url)
    builder = builder.add_extension(x509.BasicConstraints(True, path_length), critical=True)
    if enclosure:
        builder = builder.add_extension(enclosure, critical=False)
    return builder.sign(as_private_key(signer), hashes.SHA256())


def issue_ltc(
    vehicle_id: str,
    key: PublicKey,
    period: Period,
    issuer: x509.Certificate,
    signer: Signer,
    ltca_url: str = "",
) -> x509.Certificate:
    """With `ltca_url`, it names the CRL and the OCSP responder there."""
    subject = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, vehicle_id)])
    builder = _builder(subject, key, period, issuer, signer, ca=False)
    if ltca_url:
        crl_url = f"{ltca_url}/v1/crl/{key_id(signer.public_key)}"
        builder = with_addresses(builder, crl_url, f"{ltca_url}/v1/ocsp")
    return (
        builder.add_extension(x509.BasicConstraints(False, None), critical=True)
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
