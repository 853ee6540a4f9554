"""Certification requests (RFC 2986). Only the key and its signature must be in order.

The library refuses much that embedded toolkits write and OpenSSL takes: NULL after the algorithm,
a wrong version, odd or missing attributes, lengths that are longer than they need be.
"""

import base64
import binascii
from contextlib import suppress
from typing import NamedTuple

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from vpki.encoding import der
from vpki.encoding.pem import read_der
from vpki.errors import Code, Refusal
from vpki.keys import PublicKey, Signer, as_private_key, encode_key, require_p256
from vpki.keys.signers import wrong_signature
from vpki.x509.addresses import crl_point, crl_url_in

_OID = 0x06
_ECDSA_WITH_SHA1 = "2a8648ce3d0401"
_HASHES: dict[str, hashes.HashAlgorithm] = {
    "2a8648ce3d040301": hashes.SHA224(),
    "2a8648ce3d040302": hashes.SHA256(),
    "2a8648ce3d040303": hashes.SHA384(),
    "2a8648ce3d040304": hashes.SHA512(),
    "608648016503040309": hashes.SHA3_224(),
    "60864801650304030a": hashes.SHA3_256(),
    "60864801650304030b": hashes.SHA3_384(),
    "60864801650304030c": hashes.SHA3_512(),
}


class _Element(NamedTuple):
    content: bytes
    whole: bytes


def make_csr(signer: Signer, subject: x509.Name | None = None, crl_url: str = "") -> bytes:
    """PEM. With `crl_url`, it asks for a certificate that names its issuer's CRL there."""
    builder = x509.CertificateSigningRequestBuilder().subject_name(subject or x509.Name([]))
    if crl_url:
        builder = builder.add_extension(crl_point(crl_url), critical=False)
    csr = builder.sign(as_private_key(signer), hashes.SHA256())
    return csr.public_bytes(serialization.Encoding.PEM)


def read_csr(data: bytes) -> tuple[x509.Name, PublicKey]:
    """The subject that a CSR asks for, and the key whose possession it proves."""
    subject, key = _verify(data)
    # The library reads a name only as part of something.
    plain = der.sequence(der.unsigned(b""), subject, encode_key(key), der.explicit(0, b""))
    try:
        return x509.load_der_x509_csr(der.signed(plain, b"")).subject, key
    except der.PARSE_ERRORS as error:
        raise Refusal(Code.MALFORMED, "the subject of the CSR is not a valid name") from error


def read_csr_field(text: str) -> PublicKey:
    """The key of a request's `csr`, which is PEM text or the base64 of a file."""
    try:
        data = base64.b64decode("".join(text.split()), validate=True)
    except (binascii.Error, ValueError):
        data = text.encode()
    return _verify(data)[1]


def requested_crl_url(data: bytes) -> str:
    with suppress(*der.PARSE_ERRORS):
        return crl_url_in(x509.load_der_x509_csr(_encoded(data)).extensions)
    return ""


def _encoded(data: bytes) -> bytes:
    return read_der(data, "the CSR", "CERTIFICATE REQUEST", "NEW CERTIFICATE REQUEST")


def _verify(data: bytes) -> tuple[bytes, PublicKey]:
    """The subject as it is encoded, and the key."""
    try:
        [request] = _leading(_encoded(data), der.SEQUENCE)
        signed, algorithm, bits = _leading(
            request.content, der.SEQUENCE, der.SEQUENCE, der.BIT_STRING
        )
        _, subject, spki = _leading(signed.content, der.INTEGER, der.SEQUENCE, der.SEQUENCE)
        oid = _leading(algorithm.content, _OID)[0].content.hex()
        key = require_p256(serialization.load_der_public_key(spki.whole))
    except UnsupportedAlgorithm as error:
        raise Refusal(Code.WRONG_CURVE, f"the CSR must use ECDSA on P-256: {error}") from error
    except der.PARSE_ERRORS as error:
        raise Refusal(Code.MALFORMED, "the CSR is not a valid PKCS#10 request") from error
    if oid not in _HASHES:
        how = "SHA-1" if oid == _ECDSA_WITH_SHA1 else "an unknown algorithm"
        raise Refusal(Code.UNSUPPORTED, f"the CSR is signed with {how}; use SHA-256")
    signature = bits.content.removeprefix(b"\0")
    try:
        key.verify(signature, signed.whole, ec.ECDSA(_HASHES[oid]))
    except InvalidSignature as error:
        raise wrong_signature(signature, "the CSR") from error
    return subject.whole, key


def _leading(data: bytes, *tags: int) -> list[_Element]:
    """The elements with these tags that `data` starts with. What follows is not looked at."""
    elements = []
    for tag in tags:
        if len(data) < 2 or data[0] != tag:
            raise ValueError("another element is due")
        length, start = data[1], 2
        if length >= 0x80:
            start += length - 0x80
            length = int.from_bytes(data[2:start])
        if start + length > len(data):
            raise ValueError("an element is cut short")
        elements.append(_Element(data[start : start + length], data[: start + length]))
        data = data[start + length :]
    return elements
