"""Explicit version-3 certificates."""

from collections.abc import Sequence
from dataclasses import dataclass

from vpki.errors import Code, Refusal
from vpki.its import oer
from vpki.its.curves import (
    P256,
    SHA256,
    SHA384,
    Key,
    Signature,
    read_encryption_key,
    read_hash_id,
    sign,
)
from vpki.its.permissions import AppPermission, Grant
from vpki.its.regions import Circle, Place, read_region
from vpki.its.times import Validity
from vpki.keys import Signer

MAX_CERTIFICATE_BYTES = 16 * 1024
MAX_CHAIN = 8
NO_CRACA = bytes(3)
_MAX_NAME = 255
# A signature is present, version 3, explicit.
_EXPLICIT = b"\x80\x03\x00"
# The optional fields of ToBeSignedCertificate.
_REGION, _ASSURANCE, _APP, _ISSUE, _REQUEST, _ENCRYPTION = 0x40, 0x20, 0x10, 0x08, 0x04, 0x01


@dataclass(frozen=True, slots=True)
class Certificate:
    """A parsed certificate, not yet verified. Its bytes are canonical, however it arrived."""

    encoded: bytes
    to_be_signed: bytes
    issuer_id: bytes | None  # None when self-signed
    issuer_hash: int
    name: str | None
    craca_id: bytes
    crl_series: int
    validity: Validity
    region: Place | None
    assurance: int | None
    permissions: tuple[AppPermission, ...]
    grants: tuple[Grant, ...]
    request_grants: tuple[Grant, ...]
    encryption_key: Key | None
    key: Key
    signature: Signature

    @property
    def hash(self) -> bytes:
        return self.key.curve.hash(self.encoded)

    @property
    def id(self) -> bytes:
        """The HashedId8."""
        return self.hash[-8:]

    @property
    def crl_identifiers(self) -> list[bytes]:
        """The HashedId10 under each form of `s`, sorted so that both forms give one list."""
        flipped = self.signature.flipped().encode()
        forms = (self.encoded, self.encoded[: -len(flipped)] + flipped)
        return sorted(self.key.curve.hash(form)[-10:] for form in forms)

    def permission(self, psid: int) -> AppPermission:
        for permission in self.permissions:
            if permission.psid == psid:
                return permission
        raise Refusal(Code.NOT_PERMITTED, f"{self} may not sign under PSID {psid}")

    def __str__(self) -> str:
        return f"certificate {self.id.hex()}" + (f" ({self.name!r})" if self.name else "")


def decode_certificate(encoded: bytes) -> Certificate:
    reader = oer.Reader(encoded, "certificate", MAX_CERTIFICATE_BYTES)
    certificate = read_certificate(reader)
    reader.finish()
    return certificate


def read_certificate(reader: oer.Reader) -> Certificate:
    start = reader.position
    _read_kind(reader)
    issuer_id, issuer_hash = _read_issuer(reader)
    body = reader.position
    flags = reader.byte()
    name = read_name(reader)
    craca_id, crl_series, validity = reader.take(3), reader.fixed(2), Validity.read(reader)
    region = read_region(reader) if flags & _REGION else None
    assurance = reader.byte() if flags & _ASSURANCE else None
    permissions = reader.items(AppPermission.read) if flags & _APP else ()
    grants = reader.items(Grant.read) if flags & _ISSUE else ()
    request_grants = reader.items(Grant.read) if flags & _REQUEST else ()
    encryption_key = read_encryption_key(reader) if flags & _ENCRYPTION else None
    if reader.choice(2, "key indicator") != 0:
        raise reader.malformed("is explicit but holds no key")
    key = Key.read(reader)
    reader.skip_extensions(flags)
    if any(grant.min_depth == 0 for grant in grants):
        raise reader.malformed("grants a chain of no length")
    to_be_signed, unsigned = reader.canonical(body), reader.canonical(start)
    signature = Signature.read(reader)
    return Certificate(
        encoded=unsigned + signature.encode(),
        to_be_signed=to_be_signed,
        issuer_id=issuer_id,
        issuer_hash=issuer_hash,
        name=name,
        craca_id=craca_id,
        crl_series=crl_series,
        validity=validity,
        region=region,
        assurance=assurance,
        permissions=permissions,
        grants=grants,
        request_grants=request_grants,
        encryption_key=encryption_key,
        key=key,
        signature=signature,
    )


def _read_kind(reader: oer.Reader) -> None:
    signed, version, kind = reader.take(3)
    if (signed, version) == (3, 0x81):
        raise Refusal(Code.MALFORMED, "this is a signed message or list, and no certificate")
    if signed & 0x7F or version != 3:
        raise reader.malformed("does not start as a certificate of version 3")
    if kind == 1:
        raise oer.unsupported("implicit certificates are")
    if kind != 0 or not signed:
        raise reader.malformed("is neither implicit nor explicit and signed")


def _read_issuer(reader: oer.Reader) -> tuple[bytes | None, int]:
    match reader.choice(3, "issuer"):
        case 0:
            return reader.take(8), SHA256
        case 1:
            return None, read_hash_id(reader)
        case _:
            return reader.octets(8, 8), SHA384


def read_name(reader: oer.Reader) -> str | None:
    match reader.choice(4, "certificate id"):
        case 0:
            in_group = reader.preamble(1)
            return f"linkage data {reader.take(24 if in_group else 11).hex()}"
        case 1:
            try:
                return reader.octets(0, 4 * _MAX_NAME).decode()
            except UnicodeDecodeError as error:
                raise reader.malformed("has a name that is not UTF-8") from error
        case 2:
            return f"binary id {reader.octets(1, 64).hex()}"
        case _:
            return None


def encode_to_be_signed(
    key: Key,
    validity: Validity,
    *,
    name: str | None = None,
    craca_id: bytes = NO_CRACA,
    crl_series: int = 0,
    permissions: Sequence[AppPermission] = (),
    grants: Sequence[bytes] = (),
    encryption_key: Key | None = None,
    region: Circle | None = None,
) -> bytes:
    """`grants` come from `encode_grant`. ETSI allows only the default CRACA and series."""
    if name is not None and len(name.encode()) > _MAX_NAME:
        raise Refusal(Code.MALFORMED, f"a certificate's name holds at most {_MAX_NAME} bytes")
    optional = {_REGION: region, _APP: permissions, _ISSUE: grants, _ENCRYPTION: encryption_key}
    return b"".join(
        [
            bytes([sum(flag for flag, value in optional.items() if value)]),
            oer.tag(3) if name is None else oer.tag(1) + oer.octets(name.encode()),
            craca_id,
            crl_series.to_bytes(2),
            validity.encode(),
            region.encode() if region else b"",
            oer.items([permission.encode() for permission in permissions]) if permissions else b"",
            oer.items(grants) if grants else b"",
            b"\0" + encryption_key.encode() if encryption_key else b"",  # with AES-128-CCM
            oer.tag(0) + key.encode(),
        ]
    )


def encode_header(issuer: Certificate | None) -> bytes:
    """What precedes the signed part, under a P-256 issuer or, for None, under none."""
    return _EXPLICIT + (oer.tag(0) + issuer.id if issuer else oer.tag(1) + bytes([SHA256]))


def sign_certificate(to_be_signed: bytes, issuer: Certificate | None, signer: Signer) -> bytes:
    issuer_hash = issuer.hash if issuer else P256.hash(b"")
    return encode_header(issuer) + to_be_signed + sign(signer, to_be_signed, issuer_hash)
