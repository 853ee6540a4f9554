"""RFC 5280 CRLs: of pseudonyms, of LTCs, and the root's of authorities."""

from collections.abc import Iterable, Sequence
from functools import cache, lru_cache

from cryptography import x509
from cryptography.x509.oid import SignatureAlgorithmOID

from vpki.encoding import der
from vpki.errors import Code, Refusal
from vpki.keys import Signer, require_p256, verify_signature
from vpki.revocation import Crl, CrlEntry
from vpki.x509.enclosures import EARLIER_CRLS, enclosed

# RFC 5280, section 5.3.1. There is no 7.
REASON_CODES = {
    x509.ReasonFlags.unspecified: 0,
    x509.ReasonFlags.key_compromise: 1,
    x509.ReasonFlags.ca_compromise: 2,
    x509.ReasonFlags.affiliation_changed: 3,
    x509.ReasonFlags.superseded: 4,
    x509.ReasonFlags.cessation_of_operation: 5,
    x509.ReasonFlags.certificate_hold: 6,
    x509.ReasonFlags.remove_from_crl: 8,
    x509.ReasonFlags.privilege_withdrawn: 9,
    x509.ReasonFlags.aa_compromise: 10,
}
_REASONS = {code: flag for flag, code in REASON_CODES.items()}
_VERSION_2 = der.unsigned(b"\x01")


def check_reason(code: int) -> int:
    if code not in _REASONS:
        raise Refusal(Code.MALFORMED, f"{code} is not a revocation reason of RFC 5280")
    return code


def build_crl(
    crl: Crl, issuer: x509.Certificate, signer: Signer, url: str = "", earlier: Sequence[bytes] = ()
) -> bytes:
    """`url` is where the full CRL is served. It then points to its delta, at `url + "/delta"`.

    A root encloses the CRLs of `earlier` roots, so that nobody installs one without the others.
    """
    entries, extensions = _encode_entries(crl.entries), _encode_extensions(crl, issuer, url)
    if earlier:
        enclosure = x509.UnrecognizedExtension(EARLIER_CRLS, der.sequence(*earlier))
        extensions.append(der.extension(enclosure))
    to_be_signed = der.sequence(
        _VERSION_2,
        der.ECDSA_WITH_SHA256,
        issuer.subject.public_bytes(),
        der.x509_time(crl.this_update),
        der.x509_time(crl.next_update),
        der.sequence(entries) if entries else b"",  # an empty list must be left out
        der.explicit(0, der.sequence(*extensions)),
    )
    return der.signed(to_be_signed, signer.sign(to_be_signed))


def _encode_entries(entries: Iterable[CrlEntry]) -> bytes:
    """Entries with the same time, reason and length of serial differ in the serial alone."""
    frames = _Frames()
    return b"".join(
        [
            serial.join(frames[len(serial), revoked_at, reason])
            for given, revoked_at, _, reason in entries
            for serial in [given if b"\x01" <= given < b"\x80" else der.unsigned(given)[2:]]
        ]
    )


class _Frames(dict[tuple[int, int, int], tuple[bytes, bytes]]):
    def __missing__(self, key: tuple[int, int, int]) -> tuple[bytes, bytes]:
        return self.setdefault(key, _frame(*key))


@lru_cache(maxsize=2**16)
def _frame(length: int, revoked_at: int, reason: int) -> tuple[bytes, bytes]:
    after = der.x509_time(revoked_at) + _encode_reason(reason)
    whole = der.sequence(der.element(der.INTEGER, bytes(length)), after)
    return whole[: -length - len(after)], after


@cache
def _encode_reason(code: int) -> bytes:
    if not check_reason(code):
        return b""
    return der.sequence(der.extension(x509.CRLReason(_REASONS[code])))


def _encode_extensions(crl: Crl, issuer: x509.Certificate, url: str) -> list[bytes]:
    extensions = [der.authority_key_extension(issuer), der.extension(x509.CRLNumber(crl.number))]
    if crl.delta:
        if crl.base is None:
            raise Refusal(Code.MALFORMED, "a delta CRL must name the number of its base")
        extensions.append(der.extension(x509.DeltaCRLIndicator(crl.base), critical=True))
    elif url:
        if not url.isascii():
            raise Refusal(Code.MALFORMED, f"the URL of a CRL must be ASCII, and {url!r} is not")
        location = x509.UniformResourceIdentifier(f"{url}/delta")
        point = x509.DistributionPoint([location], None, None, None)
        extensions.append(der.extension(x509.FreshestCRL([point])))
    return extensions


def read_crl(encoded: bytes, issuer: x509.Certificate) -> Crl:
    """Parse a CRL and check that `issuer` signed it. Whether it is fresh is for the caller."""
    try:
        parsed = x509.load_der_x509_crl(bytes(encoded))
        if parsed.issuer != issuer.subject:
            name = issuer.subject.rfc4514_string()
            raise Refusal(Code.UNTRUSTED, f"the CRL was not issued by {name}")
        if parsed.signature_algorithm_oid != SignatureAlgorithmOID.ECDSA_WITH_SHA256:
            raise Refusal(Code.UNSUPPORTED, "the CRL is not signed by ECDSA with SHA-256")
        key = require_p256(issuer.public_key())
        verify_signature(key, parsed.signature, parsed.tbs_certlist_bytes, "the CRL")
        return _read_content(parsed)
    except der.PARSE_ERRORS as error:
        raise Refusal(Code.MALFORMED, "the CRL is not a valid X.509 CRL in DER") from error


def earlier_crls(encoded: bytes) -> list[bytes]:
    """Those that a root's CRL encloses, unchecked. `read_crl` must have taken the outer one."""
    value = enclosed(x509.load_der_x509_crl(encoded).extensions, EARLIER_CRLS)
    header = 2 + max(0, int.from_bytes(value[1:2]) - 0x80)
    return list(der.split_sequences(value[header:]))


def _read_content(parsed: x509.CertificateRevocationList) -> Crl:
    number = base = None
    for extension in parsed.extensions:
        if isinstance(extension.value, x509.CRLNumber):
            number = extension.value.crl_number
        elif isinstance(extension.value, x509.DeltaCRLIndicator):
            base = extension.value.crl_number
        elif extension.critical:
            raise _unknown_critical(extension.oid)
    if number is None or parsed.next_update_utc is None:
        raise Refusal(Code.MALFORMED, "the CRL lacks its number or the time of its next update")
    return Crl(
        number=number,
        this_update=int(parsed.last_update_utc.timestamp()),
        next_update=int(parsed.next_update_utc.timestamp()),
        entries=[_read_entry(entry) for entry in parsed],
        delta=base is not None,
        base=base,
    )


def _read_entry(entry: x509.RevokedCertificate) -> CrlEntry:
    reason = 0
    for extension in entry.extensions:
        if isinstance(extension.value, x509.CRLReason):
            reason = REASON_CODES[extension.value.reason]
        elif extension.critical:
            raise _unknown_critical(extension.oid)
    revoked_at = int(entry.revocation_date_utc.timestamp())
    return CrlEntry(der.minimal_bytes(entry.serial_number), revoked_at, reason=reason)


def _unknown_critical(oid: x509.ObjectIdentifier) -> Refusal:
    """Such an extension may narrow what the list covers, so the list must not be used (5.2)."""
    return Refusal(
        Code.UNSUPPORTED, f"the CRL has an unsupported critical extension, {oid.dotted_string}"
    )
