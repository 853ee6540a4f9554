"""A stand-in for another maker's ETSI station. It writes requests and reads their answers."""

import hashlib
import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from cryptography.hazmat.primitives.asymmetric import ec

from vpki.errors import BadAnswer
from vpki.etsi.authorization import key_tag
from vpki.etsi.certificates import REQUEST_PSID
from vpki.etsi.content import Kind, decode_signed, open_content
from vpki.etsi.encryption import Encrypted, encrypt_to
from vpki.its import oer
from vpki.its.certificates import Certificate, read_certificate
from vpki.its.curves import P256, Curve, Key, sign
from vpki.its.messages import SIGNED, UNSECURED
from vpki.its.permissions import AppPermission
from vpki.its.times import Validity, to_time64
from vpki.keys import SoftwareKey
from vpki.period import Period
from vpki.problems import read_problem
from vpki.profile import Permission
from vpki.transport import Transport


class Answer(NamedTuple):
    code: int
    certificate: Certificate | None


@dataclass(frozen=True, slots=True)
class Request:
    body: bytes
    key: SoftwareKey  # the one to be certified
    _recipient: Certificate
    _secret: bytes
    _answer: Kind

    @classmethod
    def sealed(cls, plain: bytes, key: SoftwareKey, to: Certificate, answer: Kind) -> "Request":
        body, secret = encrypt_to(to, plain)
        return cls(body, key, to, secret, answer)

    def read(self, response: bytes) -> Answer:
        signed = decode_signed(Encrypted.decode(response).decrypt(self._secret))
        signed.verify(self._recipient)
        reader = open_content(signed.payload, self._answer)
        issued, request_hash, code = reader.preamble(2), reader.take(16), reader.byte()
        if request_hash != hashlib.sha256(self.body).digest()[:16]:
            raise BadAnswer("the answer is to another request")
        return Answer(code, read_certificate(reader) if issued else None)


class Station:
    def __init__(self, its_id: bytes, ea: Certificate, aa: Certificate, curve: Curve = P256):
        self.its_id, self.ea, self.aa, self.curve = its_id, ea, aa, curve
        self.key = self.canonical_key = self.new_key()
        self.credential: Certificate | None = None

    def new_key(self) -> SoftwareKey:
        return SoftwareKey(ec.generate_private_key(self.curve.group))

    def enrolment(self, now: float, psids: Sequence[int] = (REQUEST_PSID,)) -> Request:
        """A renewal, if it has a credential."""
        key, its_id = self.new_key(), self.credential.id if self.credential else self.its_id
        inner = b"\0" + oer.octets(its_id) + b"\1\0" + _encoded(key) + _attributes(psids, None)
        content = Kind.ENROLMENT_REQUEST.header + _signed(inner, key, None, now)
        signer = self.key if self.credential else self.canonical_key
        plain = _signed(content, signer, self.credential, now)
        return Request.sealed(plain, key, self.ea, Kind.ENROLMENT_RESPONSE)

    def authorization(
        self,
        now: float,
        *,
        start: int | None = None,
        psids: Sequence[int | Permission] = (36,),
        private: bool = True,
        proven: bool = True,
    ) -> Request:
        key, hmac_key = self.new_key(), os.urandom(32)
        tag = key_tag(hmac_key, _encoded(key))
        shared = b"\0" + self.ea.id + tag + b"\1" + _attributes(psids, start)
        signature = _signed(shared, self.key, self.credential, now, external=True)
        signature = b"\x80" + encrypt_to(self.ea, signature)[0] if private else b"\x81" + signature
        inner = b"\0\0" + _encoded(key) + hmac_key + shared + signature
        content = Kind.AUTHORIZATION_REQUEST.header + inner
        plain = _signed(content, key, None, now) if proven else UNSECURED + oer.octets(content)
        return Request.sealed(plain, key, self.aa, Kind.AUTHORIZATION_RESPONSE)


def post(transport: Transport, url: str, request: Request) -> bytes:
    headers = {"Content-Type": "application/x-its-request"}
    response = transport.request("POST", url, issuers=None, body=request.body, headers=headers)
    if response.status != 200:
        raise read_problem(response.status, response.body, url)
    return response.body


def _encoded(key: SoftwareKey) -> bytes:
    return Key.on_any_curve(key.public_key).encode()


def _attributes(psids: Sequence[int | Permission], start: int | None) -> bytes:
    asked = (each if isinstance(each, Permission) else Permission(each) for each in psids)
    permissions = oer.items([AppPermission(each.psid, bitmap=each.ssp).encode() for each in asked])
    if start is None:
        return b"\x04" + permissions
    return b"\x24" + Validity.exactly(Period(start, start + 3600)).encode() + permissions


def _signed(
    data: bytes, key: SoftwareKey, by: Certificate | None, now: float, *, external: bool = False
) -> bytes:
    if external:
        payload = b"\x20\x80" + hashlib.sha256(data).digest()
    else:
        payload = b"\x40" + UNSECURED + oer.octets(data)
    signed = payload + b"\x40" + oer.unsigned(REQUEST_PSID) + to_time64(now).to_bytes(8)
    curve = Key.on_any_curve(key.public_key).curve
    signature = sign(key, signed, P256.hash(by.encoded if by else b""), curve)
    return SIGNED + b"\0" + signed + (b"\x80" + by.id if by else b"\x82") + signature
