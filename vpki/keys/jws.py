"""Signed messages: compact JWS with ES256 alone, each kind under its own `typ`."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, TypeVar

from jwt import InvalidTokenError, PyJWS
from jwt.utils import base64url_decode, base64url_encode
from msgspec import Struct

from vpki.encoding import wire
from vpki.errors import Code, Refusal
from vpki.keys.signers import (
    RAW_SIGNATURE_BYTES,
    PublicKey,
    Signer,
    as_private_key,
    is_der_signature,
    key_id,
)
from vpki.limits import MAX_JWS_BYTES


class _Jws(PyJWS):
    @staticmethod
    def _decode_base64url_segment(segment: bytes, name: str) -> bytes:
        # What encodes back to itself is valid. The library would look at each character first.
        with suppress(ValueError):
            decoded = base64url_decode(segment)
            if base64url_encode(decoded) == segment:
                return decoded
        return PyJWS._decode_base64url_segment(segment, name)


_PADDED = "a JWS takes base64url without the = of padding"
_JWS = _Jws(algorithms=["ES256"])
_ES256 = _JWS.get_algorithm_by_name("ES256")


def sign_bytes(
    payload: bytes, typ: str, signer: Signer, headers: Mapping[str, object] | None = None
) -> str:
    return _JWS.encode(payload, as_private_key(signer), "ES256", {**(headers or {}), "typ": typ})


@dataclass(frozen=True, slots=True)
class Signed:
    header: dict[str, Any]
    unverified_payload: bytes
    _signing_input: bytes
    _signature: bytes

    def verify(self, key: PublicKey, what: str) -> bytes:
        if not _ES256.verify(self._signing_input, key, self._signature):
            raise Refusal(Code.BAD_SIGNATURE, f"the signature of {what} is wrong{self._hint()}")
        return self.unverified_payload

    def _hint(self) -> str:
        if (size := len(self._signature)) != RAW_SIGNATURE_BYTES:
            form = "is DER" if is_der_signature(self._signature) else f"has {size} bytes"
            return f": in a JWS it must be r and s as 64 raw bytes, and it {form}"
        return f": {_PADDED}" if b"=" in self._signing_input else ""


def _other_form(token: str | bytes) -> str | None:
    """What it is instead of a compact JWS, where that is a common mistake."""
    text = token if isinstance(token, str) else token.decode("latin-1")
    if text.lstrip().startswith("{"):
        return "it is JSON, and must be a JWS in compact form: header.payload.signature"
    if text.count(".") != 2:
        return None
    if "=" in text:
        return _PADDED
    if "+" in text or "/" in text:
        return "a JWS takes base64url, with - and _ in place of + and /"
    return "a JWS has no spaces or line breaks" if len(f"x{text}x".split()) > 1 else None


def parse(token: str | bytes, typ: str, limit: int = MAX_JWS_BYTES) -> Signed:
    if len(token) > limit:
        raise Refusal(Code.TOO_LARGE, f"a {typ} may be at most {limit:,} bytes long")
    try:
        encoded = token.encode("ascii") if isinstance(token, str) else token
        parts = _JWS.decode_complete(encoded, options={"verify_signature": False})
    except (InvalidTokenError, ValueError, RecursionError) as error:
        cause = _other_form(token) or str(error)[:100]
        raise Refusal(Code.MALFORMED, f"this is not a {typ}: {cause}") from None
    header = parts["header"]
    if any(isinstance(value, list | dict) for value in header.values()):
        wire.check_nesting(base64url_decode(encoded.partition(b".")[0]), f"the header of a {typ}")
    if header.get("alg") != "ES256":
        raise Refusal(Code.MALFORMED, f"a {typ} must be signed with ES256")
    if header.get("typ") != typ:
        raise Refusal(Code.MALFORMED, f"expected a {typ}, not {str(header.get('typ'))[:60]!r}")
    if "crit" in header:
        raise Refusal(Code.UNSUPPORTED, f"a {typ} takes no critical header")
    return Signed(header, parts["payload"], encoded.rpartition(b".")[0], parts["signature"])


class Claims(Struct, frozen=True):
    """The payload of one kind of JWS."""

    KIND: ClassVar[str]
    LIMIT: ClassVar[int] = MAX_JWS_BYTES

    @classmethod
    def typ(cls) -> str:
        return f"secmace-{cls.KIND}+jws"


C = TypeVar("C", bound=Claims)


@dataclass(frozen=True, slots=True)
class Unverified(Generic[C]):
    """Read `unverified` only to find the key that `verify` needs."""

    unverified: C
    key_id: str
    _signed: Signed

    def verify(self, key: PublicKey) -> C:
        self._signed.verify(key, _name(type(self.unverified)))
        return self.unverified


def sign(claims: Claims, signer: Signer, kid: str | None = None) -> str:
    """`kid` is the id of the signer's key, for a caller that has it at hand."""
    headers = {"kid": kid or key_id(signer.public_key)}
    return sign_bytes(wire.encode(claims), claims.typ(), signer, headers)


def read(token: str | bytes, kind: type[C]) -> Unverified[C]:
    signed = parse(token, kind.typ(), kind.LIMIT)
    claims = wire.decode(signed.unverified_payload, kind, _name(kind))
    return Unverified(claims, str(signed.header.get("kid", "")), signed)


def _name(kind: type[Claims]) -> str:
    return f"the {kind.KIND.replace('-', ' ')}"
