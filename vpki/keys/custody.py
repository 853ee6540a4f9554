"""Where a private key is kept: a file under a folder, or a PKCS#11 token.

A location is a relative path or a PKCS#11 URI. One secret serves as passphrase or as PIN.
"""

import secrets
from pathlib import Path
from typing import TypeVar

from vpki.encoding.files import read_file, write_private
from vpki.errors import SecmaceError
from vpki.keys.encryption import EncryptionKey, SoftwareEncryptionKey
from vpki.keys.pkcs11 import HsmEncryptionKey, HsmKey
from vpki.keys.signers import Signer, SoftwareKey, key_id

K = TypeVar("K", Signer, EncryptionKey)


def is_in_hsm(location: str) -> bool:
    return location.startswith("pkcs11:")


def create_key(
    folder: Path, name: str, secret: str | None, token: str | None = None
) -> tuple[str, Signer]:
    if token:
        label = f"secmace-{name}-{secrets.token_hex(4)}"
        held = HsmKey.generate(token, label, secret)
        return held.uri, held
    key = SoftwareKey.generate()
    location = f"keys/{name}-{key_id(key.public_key)}.pem"
    write_private(folder / location, key.to_pem(secret), replace=False)
    return location, key


def open_key(
    folder: Path, location: str, secret: str | None, expected_id: str | None = None
) -> Signer:
    signer: Signer
    if is_in_hsm(location):
        signer = HsmKey(location, secret)
    else:
        signer = SoftwareKey.from_pem(read_file(folder / location), secret)
    return require_key(signer, expected_id, location) if expected_id else signer


def create_encryption_key(folder: Path, name: str, secret: str | None, token: str | None) -> str:
    if token:
        label = f"secmace-{name}-encryption-{secrets.token_hex(4)}"
        return HsmEncryptionKey.generate(token, label, secret).uri
    return create_key(folder, f"{name}-encryption", secret)[0]


def open_encryption_key(
    folder: Path, location: str, secret: str | None, expected_id: str | None = None
) -> EncryptionKey:
    key: EncryptionKey
    if is_in_hsm(location):
        key = HsmEncryptionKey(location, secret)
    else:
        key = SoftwareEncryptionKey(SoftwareKey.from_pem(read_file(folder / location), secret))
    return require_key(key, expected_id, location) if expected_id else key


def require_key(signer: K, expected_id: str, location: str) -> K:
    """Another key would sign just as well, and nothing that it signed would verify."""
    if (found := key_id(signer.public_key)) != expected_id:
        raise SecmaceError(
            f"{location} holds another key, {found}, in place of {expected_id}: put that one back"
        )
    return signer


is_in_token = is_in_hsm  # its released name
