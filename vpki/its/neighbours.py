"""Reading the certificates that radios carry, at the rate at which they arrive."""

import re
from contextlib import suppress
from functools import lru_cache

from vpki.errors import Refusal
from vpki.its import oer
from vpki.its.certificates import Certificate, decode_certificate
from vpki.its.curves import CURVES, NEIGHBOURS, SHA256, Key, Signature
from vpki.its.permissions import AppPermission
from vpki.its.times import Validity

# Anyone can send a long certificate, and parsed it can take 70 times its size.
LONGEST_CACHED = 320  # a pseudonym with the default permissions has 189 bytes
_IK_BYTES = 32

# ETSI's profile of a pseudonym, in canonical form, on either 256-bit curve.
_USUAL = re.compile(
    rb"\x80\x03\x00\x80(.{8})"  # the issuer
    rb"(\x10\x83(.{3})(..)(.{4})([\x80-\x86])(..)"  # no id; CRACA, series, start, unit and count
    rb"(.*)\x80([\x80\x81])([\x82\x83])(.{32}))"  # permissions; the key's curve, y and x
    rb"([\x80\x81])\x80(.{32})(.{32})",  # the signature
    re.DOTALL,
)


def decode_neighbour(encoded: bytes) -> Certificate:
    """The same as `decode_certificate`, but quick for a pseudonym and for one seen lately."""
    return _decode(encoded) if len(encoded) <= LONGEST_CACHED else decode_certificate(encoded)


@lru_cache(maxsize=NEIGHBOURS)
def _decode(encoded: bytes) -> Certificate:
    if usual := _USUAL.fullmatch(encoded):
        with suppress(Refusal):  # the general reader names the fault
            return _from_match(usual)
    return decode_certificate(encoded)


def _from_match(match: re.Match[bytes]) -> Certificate:
    issuer, body, craca, series, start, unit, count, listed, curve, y, x, by, r, s = match.groups()
    number = int.from_bytes
    return Certificate(
        encoded=match.string,
        to_be_signed=body,
        issuer_id=issuer,
        issuer_hash=SHA256,
        name=None,
        craca_id=craca,
        crl_series=number(series),
        validity=Validity(number(start), unit[0] & 0x7F, number(count)),
        region=None,
        assurance=None,
        permissions=_permissions(listed),
        grants=(),
        request_grants=(),
        encryption_key=None,
        key=Key(CURVES[curve[0] & 1], bytes([y[0] & 0x7F]) + x),
        signature=Signature(CURVES[by[0] & 1], number(r), number(s)),
    )


def _permissions(listed: bytes) -> tuple[AppPermission, ...]:
    """The pseudonyms of a PCA differ here only in the IK, an opaque SSP that comes last."""
    if listed[-_IK_BYTES - 2 : -_IK_BYTES] == b"\x80\x20":
        blank = _read_permissions(listed[:-_IK_BYTES] + bytes(_IK_BYTES))
        if blank[-1].opaque == bytes(_IK_BYTES):
            return (*blank[:-1], AppPermission(blank[-1].psid, listed[-_IK_BYTES:]))
    return _read_permissions(listed)


@lru_cache(maxsize=256)
def _read_permissions(listed: bytes) -> tuple[AppPermission, ...]:
    reader = oer.Reader(listed, "certificate", LONGEST_CACHED)
    permissions = reader.items(AppPermission.read)
    reader.finish()
    return permissions
