"""The few DER encoders behind pseudonyms, CRLs and OCSP answers.

The library's builders cost several signatures' time per certificate, and cannot write an OCSP
answer about more than one. The tests hold what is written here to their bytes.
"""

from collections.abc import Iterator
from time import gmtime

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat import asn1

INTEGER = 0x02
BIT_STRING = 0x03
OCTET_STRING = 0x04
ENUMERATED = 0x0A
SEQUENCE = 0x30

ECDSA_WITH_SHA256 = bytes.fromhex("300a06082a8648ce3d040302")

# All that the library raises for bad bytes. It parses lazily, so any attribute may raise these.
PARSE_ERRORS = (
    ValueError,
    TypeError,
    KeyError,
    OverflowError,
    UnsupportedAlgorithm,
    x509.InvalidVersion,
    x509.DuplicateExtension,
    x509.UnsupportedGeneralNameType,
)

_TRUE = b"\x01\x01\xff"
_YEAR_2050 = 2_524_608_000


def split_sequences(data: bytes) -> Iterator[bytes]:
    """The whole sequences that `data` starts with, found by their lengths and left unparsed."""
    start, size = 0, len(data)
    while start + 2 <= size and data[start] == SEQUENCE:
        length, content = data[start + 1], start + 2
        if length >= 0x80:
            content += length - 0x80
            length = int.from_bytes(data[start + 2 : content])
        if content + length > size:
            return
        yield data[start : content + length]
        start = content + length


def element(tag: int, content: bytes) -> bytes:
    length = len(content)
    if length < 0x80:
        return b"%c%c%b" % (tag, length, content)
    size = (length.bit_length() + 7) // 8
    return b"%c%c%b%b" % (tag, 0x80 | size, length.to_bytes(size), content)


def sequence(*parts: bytes) -> bytes:
    return element(SEQUENCE, b"".join(parts))


def explicit(number: int, content: bytes) -> bytes:
    return element(0xA0 | number, content)


def octets(content: bytes) -> bytes:
    return element(OCTET_STRING, content)


def enumerated(value: int) -> bytes:
    return element(ENUMERATED, value.to_bytes(value.bit_length() // 8 + 1))


def unsigned(big_endian: bytes) -> bytes:
    """An INTEGER that is never negative."""
    digits = big_endian.lstrip(b"\0")
    return element(INTEGER, digits if digits and digits[0] < 0x80 else b"\0" + digits)


def minimal_bytes(number: int) -> bytes:
    """The form in which serials are stored and compared: big-endian, with no leading zero."""
    return number.to_bytes((number.bit_length() + 7) // 8 or 1)


def generalized_time(time: int) -> bytes:
    return b"\x18\x0f%04d%02d%02d%02d%02d%02dZ" % gmtime(time)[:6]


def x509_time(time: int) -> bytes:
    """UTCTime through 2049, and GeneralizedTime after (RFC 5280, section 4.1.2.5)."""
    encoded = generalized_time(time)
    return b"\x17\x0d" + encoded[4:] if time < _YEAR_2050 else encoded


def extension(value: x509.ExtensionType, *, critical: bool = False) -> bytes:
    flag = _TRUE if critical else b""
    return sequence(asn1.encode_der(value.oid), flag, octets(value.public_bytes()))


def key_identifier(issuer: x509.Certificate) -> bytes:
    """What names `issuer` in the authorityKeyIdentifier of all that it signs."""
    try:
        return issuer.extensions.get_extension_for_class(x509.SubjectKeyIdentifier).value.digest
    except x509.ExtensionNotFound:
        return x509.SubjectKeyIdentifier.from_public_key(issuer.public_key()).digest


def authority_key_extension(issuer: x509.Certificate) -> bytes:
    return extension(x509.AuthorityKeyIdentifier(key_identifier(issuer), None, None))


def signed(to_be_signed: bytes, signature: bytes) -> bytes:
    """The envelope that certificates, CRLs and OCSP answers share."""
    return sequence(to_be_signed, ECDSA_WITH_SHA256, element(BIT_STRING, b"\0" + signature))


def signature(r: bytes, s: bytes) -> bytes:
    """ECDSA's, from two numbers of up to 48 bytes. By way of `int` it takes three times as long."""
    r, s = r.lstrip(b"\0"), s.lstrip(b"\0")
    r = r if b"" < r < b"\x80" else b"\0" + r
    s = s if b"" < s < b"\x80" else b"\0" + s
    return b"\x30%c\x02%c%b\x02%c%b" % (len(r) + len(s) + 4, len(r), r, len(s), s)
