"""Signed Ieee1609Dot2Data."""

import re
from contextlib import suppress
from dataclasses import dataclass

from vpki.errors import Code, Refusal
from vpki.its import oer
from vpki.its.certificates import MAX_CHAIN, Certificate, read_certificate
from vpki.its.curves import (
    CURVES,
    P256,
    SHA256,
    Curve,
    Key,
    Signature,
    read_hash_id,
    sign,
)
from vpki.its.headers import EXPIRES, GENERATED, LOCATION, Extras
from vpki.its.neighbours import LONGEST_CACHED, decode_neighbour
from vpki.its.regions import Location, Place, read_location
from vpki.its.times import from_time64, to_time64
from vpki.keys import Signer
from vpki.limits import MAX_MESSAGE_BYTES

VERSION, VERSION_2 = b"\x03", b"\x02"
UNSECURED, SIGNED = VERSION + oer.tag(0), VERSION + oer.tag(1)
_CONTENTS = ("unsecured data is", "nested signed data is", "encrypted data is", "a request is")
# The optional fields of SignedDataPayload.
_DATA, _EXTERNAL_HASH = 0x40, 0x20

# What radios send all day, before and after the payload: a CAM, or a DENM with its location.
_USUAL_START = re.compile(rb"\x03\x81\x00\x40\x03\x80([\0-\x7f]|\x81[\x80-\xff]|\x82[^\0].)", re.S)
_USUAL_END = re.compile(
    rb"((?:\x40|(\x50))(\x01.|\x02[^\0].)(.{8})(?(2)(.{10})))"  # the PSID, time and location
    rb"(?:\x80(.{8})|\x81\x01\x01(.{1,%d}))"  # a digest, or one certificate
    rb"([\x80\x81])[\x80\x82\x83](.{32})(.{32})" % LONGEST_CACHED,
    re.S,
)


@dataclass(frozen=True, slots=True)
class SignedData:
    """A parsed message, not yet verified. Times are Unix times."""

    hash_id: int
    to_be_signed: bytes
    payload: bytes
    psid: int
    generated: float | None
    expires: float | None
    location: Place | None
    signer_id: bytes | None  # None when the message is self-signed
    certificates: tuple[Certificate, ...]  # the signer's, then any of its issuers'
    signature: Signature
    extras: Extras | None = None

    def require_signer_id(self) -> bytes:
        if self.signer_id is None:
            raise oer.unsupported("self-signed messages are")
        return self.signer_id

    def require_time(self) -> float:
        if self.generated is None:
            raise Refusal(Code.MALFORMED, "the message has no generation time")
        return self.generated

    def verify(self, signer: Certificate, what: str = "the message") -> None:
        self._verify(signer.key, signer.encoded, what)

    def verify_as_self(self, key: Key, what: str) -> None:
        """By a key that has no certificate."""
        self._verify(key, b"", what)

    def _verify(self, key: Key, certificate: bytes, what: str) -> None:
        if self.hash_id != key.curve.hash_id:
            raise Refusal(Code.BAD_SIGNATURE, f"{what} names a hash that does not fit its key")
        self.signature.verify(key, self.to_be_signed, certificate, what)


def unknown_signer(signer_id: bytes, what: str = "the message") -> Refusal:
    return Refusal(
        Code.UNTRUSTED,
        f"the signer of {what}, {signer_id.hex()}, is unknown: it is named only by digest, so "
        f"give its certificate too",
    )


def decode_signed_data(
    encoded: bytes, what: str = "message", limit: int = MAX_MESSAGE_BYTES
) -> SignedData:
    if len(encoded) <= limit:
        with suppress(Refusal):  # the general reader names the fault
            if usual := _decode_usual(bytes(encoded)):
                return usual
    return _decode_any(encoded, what, limit)


def _decode_usual(encoded: bytes) -> SignedData | None:
    if (start := _USUAL_START.match(encoded)) is None:
        return None
    number, length, begin = int.from_bytes, start[1], start.end()
    end = begin + number(length[1:] or length)
    if (rest := _USUAL_END.fullmatch(encoded, end)) is None:
        return None
    _, _, psid, time, place, digest, attached, curve, r, s = rest.groups()
    certificate = decode_neighbour(attached) if attached else None
    return SignedData(
        hash_id=SHA256,
        to_be_signed=encoded[3 : rest.end(1)],
        payload=encoded[begin:end],
        psid=number(psid[1:]),
        generated=from_time64(number(time)),
        expires=None,
        location=read_location(oer.Reader(place, "location", len(place))) if place else None,
        signer_id=certificate.id if certificate else digest,
        certificates=(certificate,) if certificate else (),
        signature=Signature(CURVES[curve[0] & 1], number(r), number(s)),
    )


def _decode_any(encoded: bytes, what: str, limit: int) -> SignedData:
    reader = oer.Reader(encoded, what, limit)
    data = read_signed_data(reader)
    reader.finish()
    return data


def read_signed_data(reader: oer.Reader, *, external: bool = False) -> SignedData:
    """With `external`, the payload is the SHA-256 of data that travels apart."""
    _expect_content(reader, 1)
    hash_id = read_hash_id(reader)
    start = reader.position
    payload = _read_external_hash(reader) if external else _read_payload(reader)
    flags, psid = reader.preamble(7), reader.unsigned()
    generated = from_time64(reader.fixed(8)) if flags & GENERATED else None
    expires = from_time64(reader.fixed(8)) if flags & EXPIRES else None
    location = read_location(reader) if flags & LOCATION else None
    if location:
        reader.take(2)  # the elevation
    extras = Extras.read(reader, flags)
    to_be_signed = reader.canonical(start)
    signer_id, certificates = _read_signer(reader)
    signature = Signature.read(reader)
    return SignedData(
        hash_id=hash_id,
        to_be_signed=to_be_signed,
        payload=payload,
        psid=psid,
        generated=generated,
        expires=expires,
        location=location,
        signer_id=signer_id,
        certificates=certificates,
        signature=signature,
        extras=extras,
    )


def decode_unsecured_data(encoded: bytes) -> bytes:
    reader = oer.Reader(encoded, "message", MAX_MESSAGE_BYTES)
    _expect_content(reader, 0)
    payload = reader.octets()
    reader.finish()
    return payload


def old_version() -> Refusal:
    return Refusal(
        Code.UNSUPPORTED,
        "this is security version 2 (ETSI TS 103 097 V1.2.1), which is not supported: the sender "
        "must use version 3 (IEEE 1609.2)",
    )


def _expect_content(reader: oer.Reader, wanted: int) -> None:
    version = reader.take(1)
    if version == VERSION_2:
        raise old_version()
    if version != VERSION:
        raise reader.malformed("does not start as data of version 3")
    content = reader.choice(len(_CONTENTS), "content")
    if content != wanted:
        raise oer.unsupported(_CONTENTS[content])


def _read_payload(reader: oer.Reader) -> bytes:
    flags = reader.preamble(3)
    if flags & _EXTERNAL_HASH or not flags & _DATA:
        raise oer.unsupported("a payload outside the message is")
    _expect_content(reader, 0)
    payload = reader.octets()
    reader.skip_extensions(flags)
    return payload


def _read_external_hash(reader: oer.Reader) -> bytes:
    if reader.preamble(3) != _EXTERNAL_HASH:
        raise reader.malformed("does not sign the hash of external data alone")
    reader.choice(1, "hash")
    return reader.take(32)


def _read_signer(reader: oer.Reader) -> tuple[bytes | None, tuple[Certificate, ...]]:
    match reader.choice(3, "signer"):
        case 0:
            return reader.take(8), ()
        case 1:
            count = reader.unsigned()
            if not count:
                raise reader.malformed("has an empty list of signers")
            if count > MAX_CHAIN:
                raise Refusal(Code.TOO_MANY, f"a signer has at most {MAX_CHAIN} certificates")
            certificates = tuple(read_certificate(reader) for _ in range(count))
            return certificates[0].id, certificates
        case _:
            return None, ()


def sign_data(
    payload: bytes,
    psid: int,
    time: float | None,
    certificate: bytes,
    signer: Signer,
    *,
    attach: bool = True,
    location: Location | None = None,
    curve: Curve = P256,
    extras: Extras | None = None,
) -> bytes:
    """`certificate` is canonical and on `curve`, of 256 bits. Only a CRL goes without a `time`."""
    flags = (0 if time is None else GENERATED) | (LOCATION if location else 0)
    header = bytes([flags | (oer.EXTENDED if extras else 0)]) + oer.unsigned(psid)
    if time is not None:
        header += to_time64(time).to_bytes(8)
    if location:
        header += location.encode()
    if extras:
        header += extras.encode()
    to_be_signed = bytes([_DATA]) + UNSECURED + oer.octets(payload) + header
    certificate_hash = P256.hash(certificate)
    named = oer.tag(1) + oer.items([certificate]) if attach else oer.tag(0) + certificate_hash[-8:]
    signature = sign(signer, to_be_signed, certificate_hash, curve)
    return SIGNED + bytes([SHA256]) + to_be_signed + named + signature
