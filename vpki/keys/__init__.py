"""Keys, where they are kept, and what they sign as JWS."""

from vpki.keys.signers import (
    CURVE,
    ECDSA,
    SPKI_BYTES,
    SPKI_PREFIX,
    PublicKey,
    Signer,
    SoftwareKey,
    as_private_key,
    decode_key,
    encode_key,
    key_id,
    require_p256,
    verify_signature,
)

__all__ = [
    "CURVE",
    "ECDSA",
    "SPKI_BYTES",
    "SPKI_PREFIX",
    "PublicKey",
    "Signer",
    "SoftwareKey",
    "as_private_key",
    "decode_key",
    "encode_key",
    "key_id",
    "require_p256",
    "verify_signature",
]
