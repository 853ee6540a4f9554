"""The key that a station is born with, in the forms in which its maker hands it over."""

import re
from contextlib import suppress

from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization

from vpki.encoding.pem import read_binary
from vpki.errors import Code, Refusal
from vpki.its.curves import BRAINPOOL_P256, P256, Key
from vpki.its.messages import SignedData
from vpki.keys import PublicKey

MAX_KEY_FILE_BYTES = 16 * 1024
_CURVES = (P256, BRAINPOOL_P256)
_LABEL = re.compile(rb"(?is).*public key:\s*(?=[0-9a-f]{66})")  # as Vanetza prints a new key


def read_canonical_key(data: bytes) -> bytes:
    """A compressed point, from a public key in PEM, DER or base64, or from a point in hex.

    A point does not say on which curve it is. The station's signature will.
    """
    if len(data) > MAX_KEY_FILE_BYTES:
        detail = f"a canonical key may be at most {MAX_KEY_FILE_BYTES:,} bytes long"
        raise Refusal(Code.TOO_LARGE, detail)
    if b"PRIVATE KEY-----" in data.replace(b"\0", b""):
        raise _private()
    raw = read_binary(data[label.end() :] if (label := _LABEL.match(data)) else data)
    if len(raw) == 64:  # x and y alone
        raw = b"\4" + raw
    if raw[:1] == b"\x30":
        return _from_der(raw)
    if (len(raw), raw[:1]) in ((49, b"\2"), (49, b"\3"), (97, b"\4")):
        raise _wrong_curve("a 384-bit curve")
    if (len(raw), raw[:1]) not in ((33, b"\2"), (33, b"\3"), (65, b"\4")):
        detail = "the canonical key is not a public key in PEM or DER, nor a whole point in hex"
        raise Refusal(Code.MALFORMED, detail)
    for curve in _CURVES:
        with suppress(ValueError):
            PublicKey.from_encoded_point(curve.group, raw)
            return raw if len(raw) == 33 else bytes([2 | raw[-1] & 1]) + raw[1:33]
    raise _wrong_curve("no known curve, or mistyped")


def require_signed_by(point: bytes, signed: SignedData) -> None:
    if signed.signature.curve not in _CURVES:
        raise _wrong_curve(signed.signature.curve.name)
    try:
        signed.verify_as_self(Key(signed.signature.curve, point), "the request")
    except Refusal as refusal:  # also if the point is not on the curve that the signature names
        raise Refusal(Code.BAD_SIGNATURE, "the canonical key did not sign this") from refusal


def _from_der(der: bytes) -> bytes:
    try:
        key = serialization.load_der_public_key(der)
    except (ValueError, UnsupportedAlgorithm) as error:
        with suppress(ValueError, TypeError, UnsupportedAlgorithm):
            serialization.load_der_private_key(der, None, unsafe_skip_rsa_key_validation=True)
            raise _private() from error
        detail = "the canonical key is not a public key on a named curve, or is damaged"
        raise Refusal(Code.MALFORMED, detail) from error
    if not isinstance(key, PublicKey):
        raise _wrong_curve(f"no curve for ECDSA ({type(key).__name__.removesuffix('PublicKey')})")
    if key.curve.name not in (curve.name for curve in _CURVES):
        raise _wrong_curve(key.curve.name)
    return Key.on_any_curve(key).point


def _wrong_curve(found: str) -> Refusal:
    detail = f"the canonical key is on {found}; it must be on P-256 or brainpoolP256r1"
    return Refusal(Code.WRONG_CURVE, detail)


def _private() -> Refusal:
    return Refusal(
        Code.MALFORMED,
        "this is the station's private key, which must stay with it; "
        "`openssl pkey -pubout -in FILE` gives the public one",
    )
