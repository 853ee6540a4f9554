"""A TLS client certificate for a vehicle whose long-term key is in a token.

The TLS library cannot sign with such a key, so the LTC's key vouches for a throwaway one.
"""

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from vpki.errors import Code, Refusal
from vpki.keys import PublicKey, Signer, as_private_key
from vpki.period import to_datetime
from vpki.x509.certificates import load_certificate, period_of, require_issued_by, to_der

LIFETIME = 300

# No vehicle id has this unit, so nothing else that an LTC's key signs is taken for a delegation.
_SUBJECT = x509.Name([x509.NameAttribute(NameOID.ORGANIZATIONAL_UNIT_NAME, "SECMACE delegation")])


def delegate(ltc: x509.Certificate, ltc_signer: Signer, tls_key: PublicKey, now: int) -> bytes:
    """DER."""
    certificate = (
        x509.CertificateBuilder()
        .subject_name(_SUBJECT)
        .issuer_name(ltc.subject)
        .public_key(tls_key)
        .serial_number(x509.random_serial_number())
        .not_valid_before(to_datetime(now))
        .not_valid_after(to_datetime(now + LIFETIME - 1))
        .add_extension(x509.BasicConstraints(False, None), critical=True)
        .add_extension(x509.KeyUsage(True, *[False] * 8), critical=True)
        .add_extension(x509.ExtendedKeyUsage([ExtendedKeyUsageOID.CLIENT_AUTH]), critical=False)
        .sign(as_private_key(ltc_signer), hashes.SHA256())
    )
    return to_der(certificate)


def require_delegated(presented_der: bytes, ltc: x509.Certificate, now: int, skew: int) -> None:
    """Refuse a TLS certificate unless the key of `ltc` delegated to it just now."""
    presented = load_certificate(presented_der, "the TLS certificate")
    if presented.subject != _SUBJECT:
        raise Refusal(Code.UNTRUSTED, "the TLS certificate is not the LTC that signed the request")
    require_issued_by(presented, ltc, "the TLS certificate")
    period = period_of(presented)
    if period.length > LIFETIME:
        raise Refusal(Code.UNTRUSTED, f"a delegation may last at most {LIFETIME} s")
    if not period.start - skew <= now < period.end + skew:
        raise Refusal(Code.EXPIRED, f"the delegation is valid in {period} only", server_time=now)
