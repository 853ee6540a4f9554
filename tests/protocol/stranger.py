"""The primitives of docs/protocol.md, written from that page with nothing of the product's."""

import hashlib
import json
import struct
from base64 import b64decode, b64encode, urlsafe_b64decode

from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat
from jwcrypto.jwk import JWK
from jwcrypto.jws import JWS


def fields(label, *values):
    encoded = b""
    for value in ("secmace/v1/" + label, *values):
        if isinstance(value, int):
            value = struct.pack(">Q", value)
        elif isinstance(value, str):
            value = value.encode("utf-8")
        encoded += struct.pack(">I", len(value)) + value
    return encoded


def H(label, *values):
    return hashlib.sha256(fields(label, *values)).digest()


def spki(key):
    return key.public_bytes(Encoding.DER, PublicFormat.SubjectPublicKeyInfo)


def key_id(key):
    return H("key-id", spki(key)).hex()[:32]


def authority_id(root_key, role, first_key_id):
    return H("authority-id", spki(root_key), role, first_key_id).hex()[:32]


def to64(data):
    return b64encode(data).decode()


def from64(text):
    return b64decode(text, validate=True)


def peek(token):
    return json.loads(urlsafe_b64decode(token.split(".")[1] + "=="))


def verify(token, kind, key):
    signed = JWS()
    signed.deserialize(token, JWK.from_pyca(key), alg="ES256")
    assert signed.jose_header == {"alg": "ES256", "kid": key_id(key), "typ": f"secmace-{kind}+jws"}
    return json.loads(signed.payload)


def sign(claims, kind, private_key):
    signed = JWS(json.dumps(claims))
    header = {"alg": "ES256", "typ": f"secmace-{kind}+jws"}
    signed.add_signature(JWK.from_pyca(private_key), protected=json.dumps(header))
    return signed.serialize(compact=True)
