"""Encrypted Ieee1609Dot2Data: ECIES and AES-128-CCM (IEEE 1609.2, 5.3.5 and 5.3.8)."""

import hashlib
import hmac
import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.ciphers.aead import AESCCM
from cryptography.hazmat.primitives.kdf.x963kdf import X963KDF

from vpki.errors import Code, Refusal
from vpki.etsi.codes import DECRYPTION_FAILED, refusal_as
from vpki.its import oer
from vpki.its.certificates import Certificate
from vpki.its.curves import Key, load_key
from vpki.its.messages import VERSION
from vpki.keys.encryption import EncryptionKey

ENCRYPTED = VERSION + oer.tag(2)
# Ten times an ordinary request. It must also fit the signed messages that pass it on.
MAX_REQUEST_BYTES = 6 * 1024
_KEY_BYTES, _NONCE_BYTES = 16, 12
_PRE_SHARED, _SYMMETRIC, _CERTIFICATE = range(3)  # kinds of recipient


class WrappedKey(NamedTuple):
    ephemeral: Key
    ciphertext: bytes
    tag: bytes

    def unwrap(self, own: EncryptionKey, certificate_hash: bytes) -> bytes:
        if self.ephemeral.curve.name != own.public_key.curve.name:
            detail = f"the request must be encrypted on {own.public_key.curve.name}"
            raise Refusal(Code.UNSUPPORTED, detail)
        shared = own.exchange(load_key.__wrapped__(self.ephemeral))  # used once, so not cached
        key, tag_key = _mask(self.ciphertext, shared, certificate_hash)
        if not hmac.compare_digest(self.tag, _tag(tag_key, self.ciphertext)):
            raise Refusal(Code.BAD_PROOF, "the request's key cannot be decrypted")
        return key


@dataclass(frozen=True, slots=True)
class Encrypted:
    recipients: Mapping[bytes, WrappedKey | None]  # by HashedId8; None but for a certificate's
    nonce: bytes
    ciphertext: bytes

    @classmethod
    def read(cls, reader: oer.Reader) -> "Encrypted":
        if reader.take(2) != ENCRYPTED:
            raise Refusal(Code.MALFORMED, "the request is not encrypted IEEE 1609.2 data")
        return cls(dict(reader.items(_read_recipient)), *_read_ciphertext(reader))

    @classmethod
    def decode(cls, encoded: bytes) -> "Encrypted":
        reader = oer.Reader(encoded, "encrypted data", MAX_REQUEST_BYTES)
        encrypted = cls.read(reader)
        reader.finish()
        return encrypted

    def decrypt(self, key: bytes) -> bytes:
        try:
            return AESCCM(key).decrypt(self.nonce, self.ciphertext, None)
        except InvalidTag:
            detail = "the content cannot be decrypted"
            raise refusal_as(DECRYPTION_FAILED, Code.BAD_PROOF, detail) from None


def encrypt_answer(plaintext: bytes, key: bytes) -> bytes:
    """Under the key of the request."""
    key_id = hashlib.sha256(oer.tag(0) + key).digest()[-8:]
    return _encrypt(plaintext, key, oer.tag(_PRE_SHARED) + key_id)


def encrypt_to(recipient: Certificate, plaintext: bytes) -> tuple[bytes, bytes]:
    """What a station does. Returns the message, and the key under which the answer will come."""
    if recipient.encryption_key is None:
        raise Refusal(Code.UNSUPPORTED, f"{recipient} has no encryption key")
    key = os.urandom(_KEY_BYTES)
    ephemeral = ec.generate_private_key(recipient.encryption_key.curve.group)
    shared = ephemeral.exchange(ec.ECDH(), load_key(recipient.encryption_key))
    masked, tag_key = _mask(key, shared, hashlib.sha256(recipient.encoded).digest())
    wrapped = Key.on_any_curve(ephemeral.public_key()).encode() + masked + _tag(tag_key, masked)
    return _encrypt(plaintext, key, oer.tag(_CERTIFICATE) + recipient.id + wrapped), key


def _encrypt(plaintext: bytes, key: bytes, recipient: bytes) -> bytes:
    nonce = os.urandom(_NONCE_BYTES)
    ciphertext = AESCCM(key).encrypt(nonce, plaintext, None)
    return ENCRYPTED + oer.items([recipient]) + oer.tag(0) + nonce + oer.octets(ciphertext)


def _mask(key: bytes, shared: bytes, certificate_hash: bytes) -> tuple[bytes, bytes]:
    """`key` with its mask put on or taken off, and the key of its tag. KDF2 is X9.63's KDF."""
    derived = X963KDF(hashes.SHA256(), _KEY_BYTES + 32, certificate_hash).derive(shared)
    masked = int.from_bytes(key) ^ int.from_bytes(derived[:_KEY_BYTES])
    return masked.to_bytes(_KEY_BYTES), derived[_KEY_BYTES:]


def _tag(key: bytes, data: bytes) -> bytes:
    return hmac.digest(key, data, "sha256")[:16]


def _read_recipient(reader: oer.Reader) -> tuple[bytes, WrappedKey | None]:
    kind, recipient = reader.choice(5, "recipient"), reader.take(8)
    if kind == _SYMMETRIC:
        _read_ciphertext(reader)
    if kind < _CERTIFICATE:
        return recipient, None
    wrapped = WrappedKey(Key.read(reader, curves=2), reader.take(_KEY_BYTES), reader.take(16))
    return recipient, wrapped if kind == _CERTIFICATE else None


def _read_ciphertext(reader: oer.Reader) -> tuple[bytes, bytes]:
    reader.choice(1, "cipher")
    return reader.take(_NONCE_BYTES), reader.octets()
