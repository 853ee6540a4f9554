"""A station's request for an authorization ticket: the AA's part of it, and the EA's."""

import hashlib
import hmac
from dataclasses import dataclass

from vpki.errors import Code, Refusal
from vpki.etsi.codes import AuthorizationCode, refusal_as
from vpki.etsi.content import (
    Attributes,
    Kind,
    decode_signed,
    open_content,
    read_format,
    read_keys,
    read_signed,
)
from vpki.etsi.encryption import MAX_REQUEST_BYTES, Encrypted
from vpki.its import oer
from vpki.its.certificates import Certificate
from vpki.its.curves import Key
from vpki.its.messages import SIGNED, UNSECURED, SignedData, decode_unsecured_data


@dataclass(frozen=True, slots=True)
class SharedRequest:
    """What the station signs for its EA. It names the ticket's key only by `key_tag`."""

    encoded: bytes
    ea_id: bytes
    key_tag: bytes
    attributes: Attributes

    @classmethod
    def read(cls, reader: oer.Reader) -> "SharedRequest":
        start, flags = reader.position, reader.preamble(1)
        ea_id, key_tag = reader.take(8), reader.take(16)
        read_format(reader)
        attributes = Attributes.read(reader)
        reader.skip_extensions(flags)
        return cls(reader.since(start), ea_id, key_tag, attributes)

    @classmethod
    def decode(cls, encoded: bytes) -> "SharedRequest":
        reader = oer.Reader(encoded, "shared request", MAX_REQUEST_BYTES)
        shared = cls.read(reader)
        reader.finish()
        return shared

    def require_signed(self, signed: SignedData, credential: Certificate) -> None:
        if signed.payload != hashlib.sha256(self.encoded).digest():
            raise Refusal(Code.BAD_SIGNATURE, "the station signed another request")
        signed.verify(credential, "the station's request")


@dataclass(frozen=True, slots=True)
class AuthorizationRequest:
    """Its `shared.key_tag` is that of its keys. Who sent it, only its EA can tell."""

    key: Key
    tagged_keys: bytes  # as they were sent
    hmac_key: bytes
    shared: SharedRequest
    signature: bytes  # by the enrolment credential: signed data, encrypted to the EA or not
    proven: bool  # the sender holds `key`


def key_tag(hmac_key: bytes, tagged_keys: bytes) -> bytes:
    return hmac.digest(hmac_key, tagged_keys, "sha256")[:16]


def tagged_key(tagged_keys: bytes) -> Key:
    return Key.read(oer.Reader(tagged_keys, "key", MAX_REQUEST_BYTES))


def read_station_signature(reader: oer.Reader) -> bytes:
    private, start = reader.choice(2, "signature") == 0, reader.position
    _ = Encrypted.read(reader) if private else read_signed(reader, external=True)
    return reader.since(start)


def read_authorization_request(plaintext: bytes) -> AuthorizationRequest:
    proof = decode_signed(plaintext) if plaintext.startswith(SIGNED) else None
    if proof:
        content = proof.payload
    else:  # the schema wraps the content, and some stations send it bare
        content = decode_unsecured_data(plaintext) if plaintext.startswith(UNSECURED) else plaintext

    reader = open_content(content, Kind.AUTHORIZATION_REQUEST)
    flags = reader.preamble(1)
    (key, tagged_keys), hmac_key = read_keys(reader), reader.take(32)
    shared = SharedRequest.read(reader)
    signature = read_station_signature(reader)
    reader.skip_extensions(flags)
    reader.finish()

    if not hmac.compare_digest(shared.key_tag, key_tag(hmac_key, tagged_keys)):
        raise Refusal(Code.BAD_PROOF, "the request's key tag is not that of its keys")
    if proof:
        proof.verify_as_self(key, "the proof of possession")
    if not shared.attributes.psids:
        detail = "the request names no permission"
        raise refusal_as(AuthorizationCode.INCOMPLETE_REQUEST, Code.MALFORMED, detail)
    return AuthorizationRequest(key, tagged_keys, hmac_key, shared, signature, proof is not None)
