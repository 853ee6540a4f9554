"""Keys and signatures as IEEE 1609.2 writes them, and what a signature covers."""

import hashlib
from contextlib import nullcontext
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.asymmetric.utils import (
    decode_dss_signature,
    encode_dss_signature,
)
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

from vpki.errors import Code, Refusal
from vpki.its import oer
from vpki.keys import SPKI_PREFIX, PublicKey, Signer, require_p256

# How many signers a receiver keeps in mind.
NEIGHBOURS = 4096
# The values of HashAlgorithm.
SHA256, SHA384 = 0, 1
# The alternatives of a curve point. A compressed point's index is also its first byte in SEC 1.
_X_ONLY, _FILL, _EVEN_Y, _ODD_Y, _UNCOMPRESSED = range(5)


@dataclass(frozen=True, slots=True, eq=False)
class Curve:
    index: int  # among the alternatives of both a key and a signature
    group: ec.EllipticCurve
    size: int
    hash_id: int
    ecdsa: ec.ECDSA

    @property
    def name(self) -> str:
        return self.group.name

    def hash(self, data: bytes) -> bytes:
        return (hashlib.sha384 if self.hash_id == SHA384 else hashlib.sha256)(data).digest()

    def wrap(self, value: bytes) -> bytes:
        # The 384-bit curve came as an extension, so its values stand behind a length.
        return oer.tag(self.index) + (oer.octets(value) if self is BRAINPOOL_P384 else value)


P256 = Curve(0, ec.SECP256R1(), 32, SHA256, ec.ECDSA(hashes.SHA256()))
BRAINPOOL_P256 = Curve(1, ec.BrainpoolP256R1(), 32, SHA256, ec.ECDSA(hashes.SHA256()))
BRAINPOOL_P384 = Curve(2, ec.BrainpoolP384R1(), 48, SHA384, ec.ECDSA(hashes.SHA384()))
CURVES = (P256, BRAINPOOL_P256, BRAINPOOL_P384)
_BY_NAME = {curve.name: curve for curve in CURVES}
# A SubjectPublicKeyInfo up to and including the 04 that marks an uncompressed point.
SPKI_PREFIXES = {
    P256: SPKI_PREFIX,
    BRAINPOOL_P256: bytes.fromhex("305a301406072a8648ce3d020106092b240303020801010703420004"),
}


def read_hash_id(reader: oer.Reader) -> int:
    hash_id = reader.byte()
    if hash_id not in (SHA256, SHA384):
        raise oer.unsupported(f"hash algorithm {hash_id} is")
    return hash_id


def _read_point(reader: oer.Reader, curve: Curve) -> tuple[int, bytes]:
    form = reader.choice(5, "curve point")
    if form == _FILL:
        raise reader.malformed("has an empty curve point")
    x = reader.take(curve.size)
    if form == _UNCOMPRESSED:
        form = _EVEN_Y | reader.take(curve.size)[-1] & 1
    return form, x


class Key(NamedTuple):
    curve: Curve
    point: bytes  # compressed, as in SEC 1

    @classmethod
    def of(cls, key: PublicKey) -> "Key":
        numbers = require_p256(key).public_numbers()
        return cls(P256, bytes([_EVEN_Y | numbers.y & 1]) + numbers.x.to_bytes(32))

    @classmethod
    def on_any_curve(cls, key: PublicKey) -> "Key":
        if (curve := _BY_NAME.get(key.curve.name)) is None:
            raise Refusal(Code.WRONG_CURVE, f"IEEE 1609.2 has no keys on {key.curve.name}")
        return cls(curve, key.public_bytes(Encoding.X962, PublicFormat.CompressedPoint))

    @classmethod
    def read(cls, reader: oer.Reader, curves: int = len(CURVES)) -> "Key":
        start = reader.position
        curve = CURVES[reader.choice(curves, "key")]
        with reader.open_type() if curve is BRAINPOOL_P384 else nullcontext():
            form, x = _read_point(reader, curve)
        if form == _X_ONLY:
            raise reader.malformed("has a key without its y")
        key = cls(curve, bytes([form]) + x)
        reader.rewrite(start, key.encode())
        return key

    def encode(self) -> bytes:
        return self.curve.wrap(oer.tag(self.point[0]) + self.point[1:])


def read_encryption_key(reader: oer.Reader) -> Key:
    if reader.byte() != 0:
        raise oer.unsupported("a cipher other than AES-128-CCM is")
    return Key.read(reader, curves=2)


# Finding y costs a third of a verification, and neighbours repeat their keys ten times a second.
@lru_cache(maxsize=NEIGHBOURS)
def load_key(key: Key) -> PublicKey:
    try:
        return PublicKey.from_encoded_point(key.curve.group, key.point)
    except ValueError as error:
        raise Refusal(Code.MALFORMED, f"the key is not a point of {key.curve.name}") from error


@lru_cache(maxsize=NEIGHBOURS)
def spki_of(key: Key) -> bytes:
    """A station's key as `keys.encode_key` writes it."""
    if (prefix := SPKI_PREFIXES.get(key.curve)) is None:
        detail = f"the key is on {key.curve.name}, not on P-256 or brainpoolP256r1"
        raise Refusal(Code.WRONG_CURVE, detail)
    return prefix + load_key(key).public_bytes(Encoding.X962, PublicFormat.UncompressedPoint)[1:]


class Signature(NamedTuple):
    curve: Curve
    r: int
    s: int

    @classmethod
    def read(cls, reader: oer.Reader) -> "Signature":
        curve = CURVES[reader.choice(len(CURVES), "signature")]
        with reader.open_type() if curve is BRAINPOOL_P384 else nullcontext():
            _, r = _read_point(reader, curve)
            return cls(curve, int.from_bytes(r), reader.fixed(curve.size))

    def encode(self) -> bytes:
        size = self.curve.size
        return self.curve.wrap(oer.tag(_X_ONLY) + self.r.to_bytes(size) + self.s.to_bytes(size))

    def flipped(self) -> "Signature":
        """The other signature that holds whenever this one does. Anyone can compute it."""
        return self._replace(s=-self.s % self.curve.group.group_order)

    def verify(self, key: Key, signed: bytes, signer_certificate: bytes, what: str) -> None:
        """`signer_certificate` is empty for a self-signed certificate."""
        curve = key.curve
        # Nothing signs the curve's name, so a lax check would give a certificate a third hash.
        if self.curve is not curve:
            raise Refusal(Code.BAD_SIGNATURE, f"the signature of {what} is on the wrong curve")
        data = curve.hash(signed) + curve.hash(signer_certificate)
        try:
            load_key(key).verify(encode_dss_signature(self.r, self.s), data, curve.ecdsa)
        except InvalidSignature as error:
            raise Refusal(Code.BAD_SIGNATURE, f"the signature of {what} is wrong") from error


def sign(signer: Signer, data: bytes, certificate_hash: bytes, curve: Curve = P256) -> bytes:
    """On a 256-bit curve. `certificate_hash` is the SHA-256 of the signer's certificate."""
    r, s = decode_dss_signature(signer.sign(hashlib.sha256(data).digest() + certificate_hash))
    return bytes((0x80 | curve.index, 0x80 | _X_ONLY)) + r.to_bytes(32) + s.to_bytes(32)
