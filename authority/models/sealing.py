"""TOTP secrets at rest: AES-SIV, under a key that comes from the node's secret key."""

import base64
from contextlib import suppress

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESSIV
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF
from django.conf import settings

from vpki.encoding.files import read_file
from vpki.errors import SecmaceError

SEALED = "1:"  # the format's version. A secret without it is plain hex.


def seal(secret: bytes, user_pk: int) -> str:
    """Bound to its operator, so that it cannot be copied into another's row."""
    sealed = _cipher(str(settings.SECRET_KEY)).encrypt(secret, [str(user_pk).encode()])
    return SEALED + base64.b85encode(sealed).decode()


def unseal(stored: str, user_pk: int) -> bytes:
    if not stored.startswith(SEALED):
        return bytes.fromhex(stored)
    keys = [str(settings.SECRET_KEY)]
    # A restore leaves the old node's key there, and the new one may have another in its settings.
    with suppress(SecmaceError):
        keys.append(read_file(settings.SECMACE_HOME / "secret_key").decode())
    for key in keys:
        with suppress(InvalidTag, ValueError):
            sealed = base64.b85decode(stored.removeprefix(SEALED))
            return _cipher(key).decrypt(sealed, [str(user_pk).encode()])
    raise SecmaceError(
        "this authenticator was set up under another secret key: put the node's secret_key back, "
        "or run `secmace operator reset-totp`"
    )


def _cipher(secret_key: str) -> AESSIV:
    return AESSIV(HKDF(SHA256(), 64, None, b"secmace/v1/totp").derive(secret_key.encode()))
