"""Keys that live in a PKCS#11 token and never leave it."""

import ctypes
import hashlib
import os
import secrets
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import reduce
from operator import or_
from pathlib import Path
from typing import Any, Self, TypeVar

from cryptography.hazmat.primitives.asymmetric.utils import encode_dss_signature

from vpki.encoding.files import lock_within
from vpki.errors import Code, Refusal, SecmaceError, Unreachable
from vpki.keys.hsm_deadline import around_forks, at_exit, in_turn
from vpki.keys.pkcs11_uri import Uri
from vpki.keys.signers import (
    CURVE,
    SPKI_PREFIX,
    PublicKey,
    decode_key,
    encode_key,
    verify_signature,
)

P256_OID = bytes.fromhex("06082a8648ce3d030107")

T = TypeVar("T")


def _binding() -> Any:
    try:
        import pkcs11
    except ImportError as error:
        detail = 'keys in a token need python-pkcs11: install "secmace-obu[pkcs11]"'
        raise SecmaceError(detail) from error
    return pkcs11


@contextmanager
def _turn_among_processes(library: str) -> Iterator[None]:
    """SoftHSM rewrites a token at each login, and hides it from a process that connects meanwhile.

    Anyone who can read the library can hold this lock, so the wait for it is bounded.
    """
    with ExitStack() as stack:
        with suppress(ImportError, OSError):
            lock_within(stack.enter_context(Path(library).open("rb")).fileno(), 2)
        yield


class _Functions(ctypes.Structure):
    """The start of CK_FUNCTION_LIST."""

    _fields_ = (
        ("version", ctypes.c_ubyte * 2),
        ("initialize", ctypes.c_void_p),
        ("finalize", ctypes.CFUNCTYPE(ctypes.c_ulong, ctypes.c_void_p)),
    )


def _finalize(library: str) -> None:
    """The binding makes this one call under the GIL, where a hang would stop every deadline."""
    if os.name == "posix":  # elsewhere the list is packed
        functions = ctypes.POINTER(_Functions)()
        if ctypes.CDLL(library).C_GetFunctionList(ctypes.byref(functions)) == 0:
            functions.contents.finalize(None)


class _Module:
    """One vendor's library, with a session for each token: a login covers the whole process."""

    def __init__(self, path: str) -> None:
        self._path = path
        self._library: Any = None
        self._sessions: dict[int, tuple[Any, str | None]] = {}
        self._rejected: set[tuple[bytes, str | None]] = set()

    def session(self, uri: Uri, pin: str | None) -> Any:
        with _turn_among_processes(self._path):
            return self._connect(uri, pin)

    def _connect(self, uri: Uri, pin: str | None) -> Any:
        token = self._find(uri)
        if (token.serial, pin) in self._rejected:
            raise SecmaceError(f"the PIN of {uri.token} is wrong")
        slot = token.slot.slot_id
        if slot in self._sessions and self._sessions[slot][1] != pin:
            # Another caller's login must not vouch for this PIN.
            self.disconnect()
            return self._connect(uri, pin)
        if slot not in self._sessions:
            self._sessions[slot] = self._log_in(token, uri, pin), pin
        return self._sessions[slot][0]

    def holds(self, session: Any) -> bool:
        return any(session is current for current, _ in self._sessions.values())

    def disconnect(self) -> None:
        """Many libraries notice that a token is back only when they start afresh."""
        self._sessions.clear()
        if self._library:
            _finalize(self._path)
            with suppress(_binding().PKCS11Error):
                self._library.finalize()

    def _find(self, uri: Uri) -> Any:
        pkcs11 = _binding()
        try:
            self._library = pkcs11.lib(self._path)
        except pkcs11.PKCS11Error as error:
            if "while loading" in str(error):
                raise SecmaceError(f"cannot load the PKCS#11 library: {error}") from error
            raise
        tokens = [
            token
            for token in self._library.get_tokens(token_flags=pkcs11.TokenFlag.TOKEN_INITIALIZED)
            if uri.matches(token)
        ]
        if not tokens:
            raise pkcs11.TokenNotPresent
        if len(tokens) > 1:
            raise SecmaceError("the PKCS#11 URI fits several tokens: add token= or serial=")
        return tokens[0]

    def _log_in(self, token: Any, uri: Uri, pin: str | None) -> Any:
        pkcs11 = _binding()
        flags = pkcs11.TokenFlag
        if not pin and token.flags & flags.LOGIN_REQUIRED:
            raise SecmaceError(f"{uri.token} needs a PIN, and none was given")
        # What this process remembers does not stop a supervisor from restarting it again and again.
        if token.flags & flags.USER_PIN_FINAL_TRY:
            raise SecmaceError(
                f"one more wrong PIN would lock {uri.token}: log in once with its maker's tool"
            )
        try:
            return token.open(rw=not token.flags & flags.WRITE_PROTECTED, user_pin=pin or None)
        except (pkcs11.PinIncorrect, pkcs11.PinInvalid, pkcs11.PinLenRange):
            self._rejected.add((token.serial, pin))
            raise SecmaceError(f"the PIN of {uri.token} is wrong") from None
        except (pkcs11.PinLocked, pkcs11.PinExpired):
            raise SecmaceError(f"the PIN of {uri.token} is locked or has expired") from None


_modules: dict[str, _Module] = {}


def _disconnect_all() -> None:
    for module in list(_modules.values()):
        module.disconnect()


def disconnect() -> None:
    """Log out of every token. Each key connects again when it is next used."""
    in_turn(_disconnect_all)


around_forks(lambda: bool(_modules), _disconnect_all)
at_exit(lambda: bool(_modules), _disconnect_all)


def _use(uri: Uri, action: Callable[[_Module], T], *, again: bool = True) -> T:
    """Run `action`. After a failure, connect afresh and, with `again`, run it once more."""
    pkcs11 = _binding()
    # Two paths to one file are one library.
    path = os.path.realpath(uri.module) if os.sep in uri.module else uri.module
    module = _modules.setdefault(path, _Module(path))

    def attempt(again: bool) -> T:
        try:
            return action(module)
        except pkcs11.PKCS11Error as error:
            module.disconnect()
            if again:
                return attempt(again=False)
            if isinstance(error, pkcs11.NoSuchKey):
                raise Refusal(Code.NOT_FOUND, f"{uri.token} has no key {uri.key}") from error
            raise Unreachable(f"{uri.token} is not available ({type(error).__name__})") from error

    return in_turn(lambda: attempt(again), uri.token)


def _objects(session: Any, uri: Uri, kind: str) -> list[Any]:
    pkcs11 = _binding()
    wanted = {pkcs11.Attribute.CLASS: pkcs11.ObjectClass[kind]}
    if "object" in uri.path:
        wanted[pkcs11.Attribute.LABEL] = uri.path["object"].decode(errors="replace")
    if "id" in uri.path:
        wanted[pkcs11.Attribute.ID] = uri.path["id"]
    return list(session.get_objects(wanted))


def _only(session: Any, uri: Uri, kind: str) -> Any:
    found = _objects(session, uri, kind)
    if not found:
        raise _binding().NoSuchKey
    if len(found) > 1:
        raise SecmaceError(f"{uri.token} has several keys {uri.key}: add id= to the URI")
    return found[0]


class _KeyInHsm:
    """A P-256 key in a token. It may be shared between threads and used after a fork.

    While the token is away every use raises `Unreachable`; the first use after its return works.
    """

    _CAPABILITIES: tuple[str, ...]

    def __init__(self, uri: str, pin: str | None = None) -> None:
        self._uri = Uri.parse(uri)
        if not (self._uri.path.get("object") or self._uri.path.get("id")):
            raise SecmaceError("the PKCS#11 URI names no key: add object= or id=")
        self._pin = pin
        self._private: Any = None
        self._public_key = _use(self._uri, self._read_public_key)

    @classmethod
    def generate(cls, token_uri: str, label: str, pin: str | None = None) -> Self:
        if not label:
            raise SecmaceError("a key in a token needs a label")
        token = Uri.parse(token_uri)
        place = {name: value for name, value in token.path.items() if name not in ("id", "type")}
        uri = replace(token, path=place | {"object": label.encode()})
        pkcs11 = _binding()
        attribute = pkcs11.Attribute

        def require_free_label(module: _Module) -> None:
            session = module.session(uri, uri.pin(pin))
            if _objects(session, uri, "PRIVATE_KEY") or _objects(session, uri, "PUBLIC_KEY"):
                raise Refusal(Code.CONFLICT, f"{uri.token} already has a key {uri.key}")

        def create(module: _Module) -> None:
            require_free_label(module)  # in the same turn, or another thread could take it
            module.session(uri, uri.pin(pin)).generate_keypair(
                pkcs11.KeyType.EC,
                id=secrets.token_bytes(16),
                label=label,
                store=True,
                capabilities=reduce(or_, (pkcs11.MechanismFlag[c] for c in cls._CAPABILITIES)),
                public_template={attribute.EC_PARAMS: P256_OID},
                private_template={
                    attribute.PRIVATE: True,
                    attribute.SENSITIVE: True,
                    attribute.EXTRACTABLE: False,
                },
            )

        _use(uri, require_free_label)  # which connects afresh if it has to
        _use(uri, create, again=False)  # a second try could leave two keys with one label
        return cls(str(uri), pin)

    @property
    def uri(self) -> str:
        """Holds no PIN, so it may be stored."""
        return str(self._uri)

    @property
    def public_key(self) -> PublicKey:
        return self._public_key

    def destroy(self) -> None:
        """Erase both halves for good. Doing so twice is harmless."""

        def erase(module: _Module) -> None:
            session = self._session(module)
            for kind in ("PRIVATE_KEY", "PUBLIC_KEY"):
                if _objects(session, self._uri, kind):
                    _only(session, self._uri, kind).destroy()
            self._private = None

        _use(self._uri, erase)

    def _session(self, module: _Module) -> Any:
        return module.session(self._uri, self._uri.pin(self._pin))

    def _read_public_key(self, module: _Module) -> PublicKey:
        pkcs11 = _binding()
        public = _only(self._session(module), self._uri, "PUBLIC_KEY")
        if public.key_type != pkcs11.KeyType.EC or public[pkcs11.Attribute.EC_PARAMS] != P256_OID:
            raise Refusal(Code.WRONG_CURVE, f"the key {self._uri.key} must be ECDSA on P-256")
        # Tokens differ on whether they wrap the point in an OCTET STRING; x and y come last.
        return decode_key(SPKI_PREFIX + public[pkcs11.Attribute.EC_POINT][-64:])


class HsmKey(_KeyInHsm):
    _CAPABILITIES = ("SIGN", "VERIFY")

    def sign(self, data: bytes) -> bytes:
        def sign_in_hsm(module: _Module) -> bytes:
            if self._private is not None and module.holds(self._private.session):
                return _sign(self._private, data)
            private = _only(self._session(module), self._uri, "PRIVATE_KEY")
            signature = _sign(private, data)
            # The token that came back may be another one with the same labels.
            try:
                verify_signature(self._public_key, signature, data, "the token")
            except Refusal:
                raise SecmaceError(
                    f"the key {self._uri.key} in {self._uri.token} is not the one that was opened"
                ) from None
            self._private = private
            return signature

        try:
            return _use(self._uri, sign_in_hsm)
        except Refusal as refusal:  # the signer's fault, never that of whoever asked it to sign
            raise Unreachable(refusal.detail) from refusal


class HsmEncryptionKey(_KeyInHsm):
    """The token lets it agree on keys, and not sign."""

    _CAPABILITIES = ("DERIVE",)

    def exchange(self, peer: PublicKey) -> bytes:
        def exchange_in_hsm(module: _Module) -> bytes:
            if self._private is None or not module.holds(self._private.session):
                # The token that came back may be another one with the same labels.
                if self._read_public_key(module) != self._public_key:
                    raise SecmaceError(f"the key {self._uri.key} is not the one that was opened")
                self._private = _only(self._session(module), self._uri, "PRIVATE_KEY")
            return _exchange(self._private, peer)

        try:
            return _use(self._uri, exchange_in_hsm)
        except Refusal as refusal:
            raise Unreachable(refusal.detail) from refusal


def _exchange(private: Any, peer: PublicKey) -> bytes:
    pkcs11 = _binding()
    secret = private.derive_key(
        pkcs11.KeyType.GENERIC_SECRET,
        256,
        mechanism=pkcs11.Mechanism.ECDH1_DERIVE,
        mechanism_param=(pkcs11.KDF.NULL, None, encode_key(peer)[-65:]),
        template={pkcs11.Attribute.SENSITIVE: False, pkcs11.Attribute.EXTRACTABLE: True},
    )
    try:
        return bytes(secret[pkcs11.Attribute.VALUE])
    finally:
        secret.destroy()  # or the session would keep one for every request


def _sign(private: Any, data: bytes) -> bytes:
    # Not every token hashes, but each signs a digest.
    pair = private.sign(hashlib.sha256(data).digest(), mechanism=_binding().Mechanism.ECDSA)
    half = len(pair) // 2
    r, s = int.from_bytes(pair[:half]), int.from_bytes(pair[half:])
    # Both forms are valid. Some tokens give only the lower, which would mark their vehicles.
    return encode_dss_signature(r, secrets.choice((s, -s % CURVE.group_order)))


TokenKey = HsmKey  # its released name
TokenEncryptionKey = HsmEncryptionKey  # its released name
