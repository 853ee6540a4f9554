"""P-256 keys, and the signer that hides where a private key is kept."""

from functools import cached_property
from typing import Any, NoReturn, Protocol, cast

from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.asymmetric.utils import decode_dss_signature

from vpki.errors import Code, Refusal, SecmaceError
from vpki.hashes import digest

PublicKey = ec.EllipticCurvePublicKey
CURVE = ec.SECP256R1()
ECDSA = ec.ECDSA(hashes.SHA256())

# A P-256 SubjectPublicKeyInfo up to and including the 04 that marks an uncompressed point.
SPKI_PREFIX = bytes.fromhex("3059301306072a8648ce3d020106082a8648ce3d03010703420004")
SPKI_BYTES = len(SPKI_PREFIX) + 64
RAW_SIGNATURE_BYTES = 64


class Signer(Protocol):
    @property
    def public_key(self) -> PublicKey: ...

    def sign(self, data: bytes) -> bytes:
        """ECDSA with SHA-256 over `data`, as DER."""


class SoftwareKey:
    """A signer whose key is in this process's memory."""

    def __init__(self, private_key: ec.EllipticCurvePrivateKey) -> None:
        self.private_key = private_key

    @classmethod
    def generate(cls) -> "SoftwareKey":
        return cls(ec.generate_private_key(CURVE))

    @classmethod
    def from_pem(cls, pem: bytes, passphrase: str | None = None) -> "SoftwareKey":
        encrypted = b"ENCRYPTED" in pem
        if encrypted and not passphrase:
            raise SecmaceError("the key is encrypted, and no passphrase was given")
        try:
            key = serialization.load_pem_private_key(
                pem, passphrase.encode() if encrypted and passphrase else None
            )
        except (ValueError, UnsupportedAlgorithm) as error:
            cause = "the passphrase is wrong" if encrypted else "it is not a PEM private key"
            raise SecmaceError(f"cannot open the key: {cause}") from error
        require_p256(key.public_key())
        return cls(cast(ec.EllipticCurvePrivateKey, key))

    def to_pem(self, passphrase: str | None = None) -> bytes:
        """PKCS#8."""
        if len((passphrase or "").encode()) > 1023:
            raise SecmaceError("a passphrase may be at most 1,023 bytes long")
        return self.private_key.private_bytes(
            serialization.Encoding.PEM,
            serialization.PrivateFormat.PKCS8,
            serialization.BestAvailableEncryption(passphrase.encode())
            if passphrase
            else serialization.NoEncryption(),
        )

    @cached_property
    def public_key(self) -> PublicKey:
        return self.private_key.public_key()

    def sign(self, data: bytes) -> bytes:
        return self.private_key.sign(data, ECDSA)


@ec.EllipticCurvePrivateKey.register
class _SignerAsKey:
    curve = CURVE
    key_size = CURVE.key_size

    def __init__(self, signer: Signer) -> None:
        self._signer = signer

    def public_key(self) -> PublicKey:
        return self._signer.public_key

    def sign(self, data: bytes, _algorithm: ec.ECDSA) -> bytes:
        return self._signer.sign(data)

    def private_bytes(self, *_: Any) -> NoReturn:
        raise SecmaceError("this key cannot be exported")


def as_private_key(signer: Signer) -> ec.EllipticCurvePrivateKey:
    """`signer` in the shape that the X.509 builders and the JOSE library sign with."""
    return cast(ec.EllipticCurvePrivateKey, _SignerAsKey(signer))


def require_p256(key: object) -> PublicKey:
    if isinstance(key, PublicKey) and key.curve.name == CURVE.name:
        return key
    kind = (
        key.curve.name
        if isinstance(key, PublicKey)
        else type(key).__name__.removesuffix("PublicKey")
    )
    raise Refusal(Code.WRONG_CURVE, f"the key is {kind}; it must be ECDSA on P-256 (secp256r1)")


def encode_key(key: PublicKey) -> bytes:
    """The one form in which keys travel and are hashed: SubjectPublicKeyInfo, uncompressed."""
    return key.public_bytes(
        serialization.Encoding.DER, serialization.PublicFormat.SubjectPublicKeyInfo
    )


def key_id(key: PublicKey) -> str:
    return digest("key-id", encode_key(key))[:16].hex()


def decode_key(spki: bytes) -> PublicKey:
    try:
        key = serialization.load_der_public_key(spki)
    except (ValueError, UnsupportedAlgorithm) as error:
        detail = f"the key is not a valid SubjectPublicKeyInfo{_other_form(spki)}"
        raise Refusal(Code.MALFORMED, detail) from error
    if len(spki) != SPKI_BYTES or not spki.startswith(SPKI_PREFIX):  # which names the curve
        require_p256(key)
        raise Refusal(Code.MALFORMED, "the key must name its curve and be an uncompressed point")
    return cast(PublicKey, key)


def _other_form(key: bytes) -> str:
    if key.lstrip().startswith(b"-----BEGIN"):
        return ": it must be DER, and is PEM"
    return ": it is a bare point" if len(key) in (33, 64, 65) else ""


def verify_signature(key: PublicKey, signature: bytes, data: bytes, what: str) -> None:
    try:
        key.verify(signature, data, ECDSA)
    except InvalidSignature as error:
        raise wrong_signature(signature, what) from error


def wrong_signature(signature: bytes, what: str) -> Refusal:
    raw = len(signature) == RAW_SIGNATURE_BYTES and not is_der_signature(signature)
    hint = ": it must be DER, and is r and s as 64 raw bytes" if raw else ""
    return Refusal(Code.BAD_SIGNATURE, f"the signature of {what} is wrong{hint}")


def is_der_signature(signature: bytes) -> bool:
    try:
        decode_dss_signature(signature)
    except ValueError:
        return False
    return True
