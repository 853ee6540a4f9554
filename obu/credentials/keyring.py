"""The vehicle's private keys: in its store, sealed by a passphrase if it has one, or in a token."""

import secrets
from collections.abc import Iterable, Sequence
from functools import cached_property

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.kdf.scrypt import Scrypt

from obu.store import Store
from obu.store.records import Key, LooseKey, Record, Settings
from vpki.errors import Code, Refusal, SecmaceError
from vpki.keys import CURVE, Signer, SoftwareKey, decode_key, encode_key, key_id
from vpki.keys.custody import require_key
from vpki.keys.pkcs11 import HsmKey
from vpki.keys.pkcs11_uri import Uri

_NONCE_BYTES = 12
_OPEN_KEYS = 4  # the LTC's, the current pseudonym's, and the two before them


def new_settings(root: bytes, url: str, passphrase: str | None, token: str | None) -> Settings:
    if token:
        if "pin-value" in token:
            raise SecmaceError("keep the PIN out of the token's URI: give it as the passphrase")
        _in_token(token, "check")
        return Settings("", root, url, str(Uri.parse(token)))
    if not passphrase:
        return Settings("", root, url)
    salt = secrets.token_bytes(16)
    return Settings("", root, url, "", salt, _seal(_cipher(passphrase, salt), b"", b""))


class Keyring:
    def __init__(self, store: Store, settings: Settings, passphrase: str | None) -> None:
        self._store, self._settings, self._passphrase = store, settings, passphrase
        self._open: dict[bytes, Signer] = {}
        self._lent: dict[bytes, Signer] = {}

    def generate(self, count: int) -> list[Signer]:
        """Commit them through `save`, in the same turn."""
        token = self._settings.token
        if not token:
            return [SoftwareKey.generate() for _ in range(count)]
        self.sweep()
        labels = [f"secmace-obu-{secrets.token_hex(8)}" for _ in range(count)]
        # Noted first, or a crash would leave keys in the token that nothing knows of.
        self._store.commit(*(LooseKey(_in_token(token, label)) for label in labels))
        return [HsmKey.generate(token, label, self._passphrase) for label in labels]

    def keep(self, signer: Signer) -> Key:
        public = encode_key(signer.public_key)
        if isinstance(signer, HsmKey):
            return Key(public, uri=signer.uri)
        if isinstance(signer, SoftwareKey) and not self._settings.token:
            scalar = signer.private_key.private_numbers().private_value.to_bytes(32)
            return Key(public, _seal(self._cipher, scalar, public) if self._cipher else scalar)
        if self._store.durable:
            raise SecmaceError(f"this unit cannot store a key of type {type(signer).__name__}")
        self._lent[public] = signer
        return Key(public)

    def save(self, record: Record, keys: Sequence[Key]) -> None:
        self.save_all([record], keys)

    def save_all(self, records: Sequence[Record], keys: Sequence[Key]) -> None:
        """Commit the records that own the new `keys`."""
        labels = {_label(key.uri) for key in keys if key.uri}
        loose = self._store.all(LooseKey) if labels else []
        self._store.commit(*records, drop=[key for key in loose if _label(key.id) in labels])

    def signer(self, key: Key) -> Signer:
        signer = self._open.get(key.public) or self._lent.get(key.public)
        if signer is None:
            signer = self._load(key)
            self._open = dict([*self._open.items(), (key.public, signer)][-_OPEN_KEYS:])
        return signer

    def discard(self, keys: Iterable[Key], *put: Record, drop: Sequence[Record] = ()) -> None:
        """Commit a change after which nothing uses `keys`, and erase them."""
        keys = list(keys)
        self._store.commit(*put, *(LooseKey(key.uri) for key in keys if key.uri), drop=drop)
        for key in keys:
            self._open.pop(key.public, None)
            self._lent.pop(key.public, None)
        if keys:
            self._store.scrub()
            self.sweep()

    def sweep(self) -> None:
        loose = self._store.all(LooseKey)
        for key in loose:
            try:
                HsmKey(key.id, self._passphrase).destroy()
            except Refusal as refusal:
                if refusal.code != Code.NOT_FOUND:
                    raise
        if loose:
            self._store.commit(drop=loose)

    def _load(self, key: Key) -> Signer:
        if key.uri:
            held = HsmKey(key.uri, self._passphrase)
            return require_key(held, key_id(decode_key(key.public)), key.uri)
        scalar = key.secret
        if self._cipher:
            scalar = _unseal(self._cipher, scalar, key.public, "a stored key is damaged")
        return SoftwareKey(ec.derive_private_key(int.from_bytes(scalar), CURVE))

    @cached_property
    def _cipher(self) -> AESGCM | None:
        if not self._settings.salt:
            return None
        if not self._passphrase:
            raise SecmaceError("the keys are encrypted, and no passphrase was given")
        cipher = _cipher(self._passphrase, self._settings.salt)
        _unseal(cipher, self._settings.passphrase_check, b"", "the passphrase is wrong")
        return cipher


def _in_token(token: str, label: str) -> str:
    uri = Uri.parse(token) if token.strip().lower().startswith("pkcs11:") else None
    if uri is None or uri.path.keys() & {"object", "id", "type"}:
        raise SecmaceError("name the token, and no key in it: pkcs11:token=NAME?module-path=FILE")
    return str(Uri(uri.path | {"object": label.encode()}, uri.query))


def _label(uri: str) -> str:
    return uri.partition("?")[0].rpartition("object=")[2]


def _cipher(passphrase: str, salt: bytes) -> AESGCM:
    secret = passphrase.encode(errors="surrogateescape")
    return AESGCM(Scrypt(salt, length=32, n=2**15, r=8, p=3).derive(secret))


def _seal(cipher: AESGCM, secret: bytes, context: bytes) -> bytes:
    nonce = secrets.token_bytes(_NONCE_BYTES)
    return nonce + cipher.encrypt(nonce, secret, context)


def _unseal(cipher: AESGCM, sealed: bytes, context: bytes, failure: str) -> bytes:
    try:
        return cipher.decrypt(sealed[:_NONCE_BYTES], sealed[_NONCE_BYTES:], context)
    except InvalidTag:
        raise SecmaceError(failure) from None
