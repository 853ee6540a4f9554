"""The P-256 keys to which ETSI stations encrypt. Such a key never signs."""

from typing import Protocol

from cryptography.hazmat.primitives.asymmetric import ec

from vpki.keys.signers import PublicKey, SoftwareKey


class EncryptionKey(Protocol):
    @property
    def public_key(self) -> PublicKey: ...

    def exchange(self, peer: PublicKey) -> bytes:
        """ECDH: the x of the shared point."""


class SoftwareEncryptionKey:
    def __init__(self, key: SoftwareKey) -> None:
        self._private_key, self.public_key = key.private_key, key.public_key

    def exchange(self, peer: PublicKey) -> bytes:
        return self._private_key.exchange(ec.ECDH(), peer)
