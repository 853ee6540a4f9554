"""Reading CAMs under our own P-256 pseudonyms, without taking each certificate apart.

This takes only a message exactly as `Ieee1609Dot2Format` writes it, with no location, and only
if all is well with it. Anything else goes to the general reader, which names the fault.
"""

import re
from functools import lru_cache
from hashlib import sha256

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

from vpki.encoding import der
from vpki.errors import Refusal
from vpki.formats.base import Lookup, Message, Pseudonym, new_message, new_pseudonym
from vpki.its.certificates import decode_certificate
from vpki.its.curves import NEIGHBOURS, P256, load_key
from vpki.its.pseudonyms import IK_BYTES, Template, find_ik
from vpki.its.times import Validity, from_time64
from vpki.keys import CURVE, ECDSA, SPKI_PREFIX, PublicKey
from vpki.limits import MAX_MESSAGE_BYTES
from vpki.period import Period

_SIGNATURE_BYTES = 66
_SIGNATURE = b"\x80\x80"  # on P-256, with r as x alone
_BY_SHA256 = b"\x80\x03\x00\x80"  # an explicit certificate, whose issuer has a key of 256 bits
_POINT_FORMS = {b"\x82": b"\x02", b"\x83": b"\x03"}  # SEC 1's, for an even and an odd y
_ORDER = CURVE.group_order
_START = re.compile(rb"\x03\x81\x00\x40\x03\x80([\0-\x7f]|\x81[\x80-\xff]|\x82[^\0].)", re.S)
# The PSID and time, and then a certificate or a digest.
_HEADER = re.compile(rb"\x40(\x01.|\x02[^\0].)(.{8})(?:\x81\x01\x01|(\x80))", re.S)
_PSEUDONYM = re.compile(
    rb"\x80\x03\x00\x80(.{8})\x10\x83.{5}(.{4}[\x80-\x86]..)"  # the issuer and validity
    rb"(.{1,160}\x80\x20)(.{32})\x80\x80([\x82\x83])(.{32})\x80\x80.{64}",  # permissions, IK, key
    re.S,
)
_LONGEST_PSEUDONYM = 320
_number = int.from_bytes


def read_usual_message(encoded: bytes, lookup: Lookup | None = None) -> Message | None:
    """The message, if it is a usual one, its PSID is permitted and its signature is right."""
    start = _START.match(encoded)
    if start is None or len(encoded) > MAX_MESSAGE_BYTES:
        return None
    end = start.end() + _number(start[1][1:] or start[1])
    header = _HEADER.match(encoded, end)
    if header is None or encoded[-_SIGNATURE_BYTES:-64] != _SIGNATURE:
        return None
    attached, psid = encoded[header.end() : -_SIGNATURE_BYTES], _number(header[1][1:])
    if by_digest := header[3] is not None:
        if not (lookup and len(named := attached) == 8 and (known := lookup(named))):
            return None
        attached = known.encoded
    try:
        signer = _read_signer(attached) if len(attached) <= _LONGEST_PSEUDONYM else None
        if signer is None:
            return None
        pseudonym, key, digest, psids = signer
        if psid not in psids or (by_digest and digest[-8:] != named):
            return None
        signed = sha256(encoded[3 : header.end(2)]).digest() + digest
        key.verify(der.signature(encoded[-64:-32], encoded[-32:]), signed, ECDSA)
    except (ValueError, Refusal, InvalidSignature):
        return None
    payload, time = encoded[start.end() : end], from_time64(_number(header[2]))
    return new_message(payload, time, pseudonym, psid, None, None, by_digest)


def is_as_minted(pseudonym: Pseudonym, template: Template) -> bool:
    """Whether it is exactly what its PCA would write, under that PCA's signature on P-256."""
    try:
        body = template.to_be_signed(pseudonym.key, pseudonym.period, pseudonym.ik)
        (key, digest), encoded = _read_issuer(template.issuer.encoded), pseudonym.encoded
        if key is None or encoded[:-64] != template.header + body + _SIGNATURE:
            return False
        signature = der.signature(encoded[-64:-32], encoded[-32:])
        key.verify(signature, sha256(body).digest() + digest, ECDSA)
    except (Refusal, InvalidSignature):
        return False
    return True


def usual_crl_identifiers(encoded: bytes) -> list[bytes] | None:
    """For a certificate in its canonical form, if it is signed on P-256."""
    if encoded[:4] != _BY_SHA256 or encoded[-_SIGNATURE_BYTES:-64] != _SIGNATURE:
        return None
    flipped = encoded[:-32] + (-_number(encoded[-32:]) % _ORDER).to_bytes(32)
    one, other = hash_of(encoded)[-10:], sha256(flipped).digest()[-10:]
    return [one, other] if one < other else [other, one]


@lru_cache(maxsize=16)  # few, since it also sees unverified certificates of any size
def hash_of(pseudonym: bytes) -> bytes:
    """It is signed with each message, names the signer, and is what a CRL lists."""
    return sha256(pseudonym).digest()


@lru_cache(maxsize=NEIGHBOURS)
def _read_signer(encoded: bytes) -> tuple[Pseudonym, PublicKey, bytes, frozenset[int]] | None:
    if (match := _PSEUDONYM.fullmatch(encoded)) is None:
        return None
    issuer, validity, permissions, ik, y, x = match.groups()
    period, psids = _period(validity), _psids(permissions)
    key = PublicKey.from_encoded_point(CURVE, _POINT_FORMS[y] + x)
    spki = SPKI_PREFIX + key.public_bytes(Encoding.X962, PublicFormat.UncompressedPoint)[1:]
    pseudonym = new_pseudonym("ieee1609dot2", encoded, spki, period, ik, issuer)
    return pseudonym, key, hash_of(encoded), psids


@lru_cache(maxsize=256)
def _read_issuer(encoded: bytes) -> tuple[PublicKey | None, bytes]:
    issuer = decode_certificate(encoded)
    return load_key(issuer.key) if issuer.key.curve is P256 else None, issuer.hash


@lru_cache(maxsize=256)  # on a grid, all have the same
def _period(validity: bytes) -> Period:
    return Validity(_number(validity[:4]), validity[4] & 0x7F, _number(validity[5:])).period


@lru_cache(maxsize=256)
def _psids(permissions: bytes) -> frozenset[int]:
    """All pseudonyms of a PCA have the same. The general reader judges them, in a blank one."""
    before = _BY_SHA256 + bytes(8) + b"\x10\x83" + bytes(9) + b"\x82\x00\x01"
    after = bytes(IK_BYTES) + b"\x80\x80\x82" + bytes(32) + _SIGNATURE + bytes(64)
    blank = decode_certificate(before + permissions + after)
    if not find_ik(blank) == blank.permissions[-1].opaque == bytes(IK_BYTES):
        return frozenset()
    return frozenset(permission.psid for permission in blank.permissions[:-1])
