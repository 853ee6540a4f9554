"""Writing and reading OCSP requests."""

import base64
import hashlib
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import islice
from urllib.parse import unquote

from cryptography import x509
from cryptography.hazmat import asn1
from cryptography.x509.oid import OCSPExtensionOID
from msgspec import Struct

from vpki.encoding import der
from vpki.errors import Code, Refusal
from vpki.keys import encode_key, require_p256
from vpki.limits import MAX_BODY_BYTES, MAX_OCSP_CERTIFICATES
from vpki.ocsp import syntax

MAX_NONCE_BYTES = 128  # RFC 9654, section 2.1
# For the request's own extensions, and for each certificate's id with its extensions.
MAX_PART_BYTES = 2048
MAX_SINGLE_EXTENSIONS = 2 * MAX_OCSP_CERTIFICATES  # in all

_HASH_OIDS = {
    "sha1": x509.ObjectIdentifier("1.3.14.3.2.26"),
    "sha256": x509.ObjectIdentifier("2.16.840.1.101.3.4.2.1"),
}
_HASH_NAMES = {oid: name for name, oid in _HASH_OIDS.items()}
_POINT_BYTES = 65


class CertId(Struct, frozen=True):
    hash_name: str  # "sha1", "sha256", or the dotted OID of a hash that matches no issuer here
    issuer_name_hash: bytes
    issuer_key_hash: bytes
    serial: bytes
    encoded: bytes  # as it was asked, which is how it is answered


class Request(Struct, frozen=True):
    certificates: Sequence[CertId]
    nonce: bytes | None = None
    # RFC 2560 let clients leave out the nonce's own OCTET STRING. They expect it back that way.
    bare_nonce: bool = False


@lru_cache(maxsize=512)
def hash_issuer(issuer: x509.Certificate, hash_name: str) -> tuple[bytes, bytes]:
    name = issuer.subject.public_bytes()
    point = encode_key(require_p256(issuer.public_key()))[-_POINT_BYTES:]
    return (
        hashlib.new(hash_name, name, usedforsecurity=False).digest(),
        hashlib.new(hash_name, point, usedforsecurity=False).digest(),
    )


@lru_cache(maxsize=256)
def issuer_hashes(issuer: x509.Certificate) -> frozenset[tuple[bytes, bytes]]:
    """Each (name hash, key hash) by which a request may name `issuer`."""
    return frozenset(hash_issuer(issuer, hash_name) for hash_name in _HASH_OIDS)


def encode_nonce(nonce: bytes, *, bare: bool = False) -> bytes:
    """The list of extensions that carries `nonce`, in a request or its answer."""
    value = nonce if bare else der.octets(nonce)
    return der.sequence(der.extension(x509.UnrecognizedExtension(OCSPExtensionOID.NONCE, value)))


def build_request(
    serials: Sequence[bytes],
    issuer: x509.Certificate,
    nonce: bytes | None = None,
    hash_name: str = "sha256",
) -> bytes:
    _check_count(len(serials))
    if hash_name not in _HASH_OIDS:
        raise Refusal(Code.UNSUPPORTED, f"OCSP ids use sha1 or sha256, not {hash_name}")
    algorithm = syntax.HashAlgorithm(oid=_HASH_OIDS[hash_name], parameters=asn1.Null())
    shared = asn1.encode_der(algorithm) + b"".join(map(der.octets, hash_issuer(issuer, hash_name)))
    requests = (der.sequence(der.sequence(shared, der.unsigned(serial))) for serial in serials)
    extensions = b"" if nonce is None else der.explicit(2, encode_nonce(_check_nonce(nonce)))
    return der.sequence(der.sequence(der.sequence(*requests), extensions))


def decode_get_path(path: str) -> bytes:
    """The request in the part of a GET's path that follows the responder's URL (appendix A.1)."""
    # A request starts with "M", so a leading slash is never its own. Some proxies turn + to space.
    digits = unquote(path).lstrip("/").replace(" ", "+").rstrip("=")
    try:
        return base64.b64decode(digits + "=" * (-len(digits) % 4), b"-_", validate=True)
    except ValueError as error:
        raise Refusal(Code.MALFORMED, "the path is not an OCSP request in base64") from error


def read_request(encoded: bytes) -> Request:
    """A signature on the request is allowed and ignored: anyone may ask."""
    if len(encoded) > MAX_BODY_BYTES:
        raise Refusal(Code.TOO_LARGE, f"the OCSP request is larger than {MAX_BODY_BYTES:,} bytes")
    try:
        content = asn1.decode_der(syntax.Request, bytes(encoded)).content
        if content.version:
            raise Refusal(Code.UNSUPPORTED, "the OCSP request is not of version 1")
        requests = _split(content.requests)
        return Request(list(_read_ids(requests)), *_read_nonce(_extensions(content.extensions)))
    except der.PARSE_ERRORS as error:
        raise Refusal(Code.MALFORMED, "the OCSP request is not valid DER for one") from error


def _extensions(unparsed: syntax.Unparsed | None) -> list[syntax.Extension]:
    if unparsed is None:
        return []
    _check_size(len(unparsed.value.data))
    return asn1.decode_der(syntax.Extensions, asn1.encode_der(unparsed)).items


def _split(request_list: asn1.TLV) -> list[bytes]:
    content = bytes(request_list.data)
    requests = list(islice(der.split_sequences(content), MAX_OCSP_CERTIFICATES + 1))
    _check_count(len(requests))
    _check_size(max(map(len, requests)))
    if request_list.tag_bytes[0] != der.SEQUENCE or sum(map(len, requests)) != len(content):
        raise ValueError("not a sequence of sequences")
    return requests


def _read_ids(requests: list[bytes]) -> Iterator[CertId]:
    # In a batch, requests differ in their serials' digits alone. One that has the length and the
    # other bytes of a request already parsed needs no parsing, which is most of the cost.
    parsed: dict[int, tuple[bytes, CertId]] = {}
    extensions = 0
    for request in requests:
        if known := parsed.get(len(request)):
            before_serial, like = known
            serial = request[len(before_serial) :]
            if request.startswith(before_serial) and 0 < serial[0] < 0x80:  # minimal and positive
                encoded = request[-len(like.encoded) :]
                yield CertId(
                    like.hash_name, like.issuer_name_hash, like.issuer_key_hash, serial, encoded
                )
                continue
        single = asn1.decode_der(syntax.SingleRequest, request)
        extensions += len(single.extensions or ())
        if extensions > MAX_SINGLE_EXTENSIONS:
            detail = f"an OCSP request has at most {MAX_SINGLE_EXTENSIONS:,} extensions"
            raise Refusal(Code.TOO_MANY, detail)
        certificate = _parse_id(single)
        if single.extensions is None and certificate.serial[0] < 0x80:
            parsed[len(request)] = request[: -len(certificate.serial)], certificate
        yield certificate


def _parse_id(request: syntax.SingleRequest) -> CertId:
    _refuse_critical(request.extensions or [])
    certificate = request.certificate
    if certificate.serial < 0:
        raise Refusal(Code.MALFORMED, "the OCSP request holds a negative serial number")
    oid = certificate.algorithm.oid
    return CertId(
        _HASH_NAMES.get(oid, oid.dotted_string),
        certificate.issuer_name_hash,
        certificate.issuer_key_hash,
        der.minimal_bytes(certificate.serial),
        asn1.encode_der(certificate),
    )


def _read_nonce(extensions: list[syntax.Extension]) -> tuple[bytes | None, bool]:
    _refuse_critical([e for e in extensions if e.oid != OCSPExtensionOID.NONCE])
    values = [e.value for e in extensions if e.oid == OCSPExtensionOID.NONCE]
    if not values:
        return None, False
    if len(values) > 1:
        raise Refusal(Code.MALFORMED, "the OCSP request holds more than one nonce")
    try:
        return _check_nonce(asn1.decode_der(bytes, values[0])), False
    except ValueError:
        return _check_nonce(values[0]), True


def _refuse_critical(extensions: list[syntax.Extension]) -> None:
    for extension in extensions:
        if extension.critical:
            oid = extension.oid.dotted_string
            raise Refusal(
                Code.UNSUPPORTED, f"the OCSP request has an unsupported critical extension, {oid}"
            )


def _check_size(size: int) -> None:
    if size > MAX_PART_BYTES:
        detail = f"a part of the OCSP request is larger than {MAX_PART_BYTES:,} bytes"
        raise Refusal(Code.TOO_LARGE, detail)


def _check_count(count: int) -> None:
    if not count:
        raise Refusal(Code.MALFORMED, "the OCSP request names no certificate")
    if count > MAX_OCSP_CERTIFICATES:
        raise Refusal(
            Code.TOO_MANY, f"an OCSP request names at most {MAX_OCSP_CERTIFICATES:,} certificates"
        )


def _check_nonce(nonce: bytes) -> bytes:
    if not 1 <= len(nonce) <= MAX_NONCE_BYTES:
        raise Refusal(
            Code.MALFORMED, f"an OCSP nonce has 1 to {MAX_NONCE_BYTES} bytes, not {len(nonce):,}"
        )
    return nonce
