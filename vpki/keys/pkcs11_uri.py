"""The URI that names a PKCS#11 token or a key in it, and says where its PIN is."""

import os
import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self
from urllib.parse import quote, unquote_to_bytes, urlsplit

from vpki.encoding.files import read_file
from vpki.errors import SecmaceError

PATH_ATTRIBUTES = (
    *("token", "manufacturer", "model", "serial", "object", "id", "type"),
    *("slot-id", "slot-description", "slot-manufacturer"),
)
QUERY_ATTRIBUTES = ("module-path", "pin-source")
# They choose a library, which module-path has done.
_NEEDLESS = ("module-name", "library-manufacturer", "library-description", "library-version")
_OLDER_NAMES = {"object-type": "type", "objecttype": "type", "pinfile": "pin-source"}
_NAMES = (*PATH_ATTRIBUTES, *QUERY_ATTRIBUTES, *_NEEDLESS, *_OLDER_NAMES, "pin-value")
# Tools differ on which attributes go before the ?, and on what stands between them.
_BEFORE_A_NAME = re.compile(rf"(?i)[;&?]\s*(?=(?:{'|'.join(_NAMES)})=)")


@dataclass(frozen=True)
class Uri:
    """RFC 7512. No error repeats the URI, which may hold a PIN by mistake."""

    path: dict[str, bytes]
    query: dict[str, bytes]

    @classmethod
    def parse(cls, text: str) -> Self:
        """Paths become absolute, so that the result means the same in any folder."""
        scheme, _, rest = text.strip().partition(":")
        if scheme.lower() != "pkcs11":
            raise SecmaceError("a PKCS#11 URI starts with pkcs11:")
        _require_utf8(rest, "the PKCS#11 URI")
        before, _, after = rest.partition("?")
        parts = (*before.split(";"), *after.split("&"))
        found = _attributes([piece for part in parts for piece in _BEFORE_A_NAME.split(part)])
        path = {name: value for name, value in found.items() if name in PATH_ATTRIBUTES}
        query = {name: value for name, value in found.items() if name in QUERY_ATTRIBUTES}
        if not path.get("slot-id", b"0").isdigit():
            raise SecmaceError("slot-id in the PKCS#11 URI must be a decimal number")
        if not query.get("module-path"):
            note = ", for which module-name is not enough" if "module-name" in found else ""
            raise SecmaceError(
                f"the PKCS#11 URI lacks ?module-path=, the token's library{note}: "
                "write it as in pkcs11:token=NAME?module-path=/usr/lib/softhsm/libsofthsm2.so"
            )
        query["module-path"] = _library(query["module-path"])
        if source := query.pop("pin-source", None):
            query["pin-source"] = _pin_file(source)
        return cls(path, query)

    def __str__(self) -> str:
        path = ";".join(f"{name}={quote(value, safe='')}" for name, value in self.path.items())
        query = "&".join(f"{name}={quote(value, safe='/:')}" for name, value in self.query.items())
        return f"pkcs11:{path}?{query}"

    @property
    def module(self) -> str:
        return os.fsdecode(self.query.get("module-path", b""))

    @property
    def token(self) -> str:
        name = self.path.get("token") or self.path.get("serial") or b""
        return f"the token {name.decode(errors='replace')!r}" if name else "the token"

    @property
    def key(self) -> str:
        return repr(self.path.get("object", b"").decode(errors="replace") or self.path["id"].hex())

    def matches(self, token: Any) -> bool:
        facts = {
            "token": token.label.encode(),
            "manufacturer": token.manufacturer_id.encode(),
            "model": token.model.encode(),
            "serial": token.serial,
            "slot-id": b"%d" % token.slot.slot_id,
            "slot-description": token.slot.slot_description.encode(),
            "slot-manufacturer": token.slot.manufacturer_id.encode(),
        }
        return all(self.path.get(name, fact) == fact for name, fact in facts.items())

    def pin(self, given: str | None) -> str | None:
        """`pin-source` wins, so that a token can sit beside key files under a passphrase."""
        if "pin-source" not in self.query:
            _require_utf8(given or "", f"the PIN of {self.token}")
            return given
        path = Path(os.fsdecode(self.query["pin-source"]))
        try:
            return read_file(path, 4096).decode("utf-8-sig").rstrip("\r\n")
        except UnicodeDecodeError:
            raise SecmaceError(f"the PIN in {path} is not UTF-8 text") from None


def _attributes(parts: list[str]) -> dict[str, bytes]:
    found: dict[str, bytes] = {}
    for written, equals, text in (part.partition("=") for part in parts if part.strip()):
        name = written.strip().lower()
        name, value = _OLDER_NAMES.get(name, name), unquote_to_bytes(text)
        if name == "pin-value":
            raise SecmaceError("keep the PIN out of the URI: give it separately or use pin-source")
        if not equals:
            raise SecmaceError("each part of a PKCS#11 URI must be name=value")
        if name not in _NAMES:
            taken = ", ".join((*PATH_ATTRIBUTES, *QUERY_ATTRIBUTES))
            raise SecmaceError(f"leave {name!r} out of the PKCS#11 URI, which takes only {taken}")
        if found.setdefault(name, value) != value:
            raise SecmaceError(f"{name!r} is repeated in the PKCS#11 URI: keep one of its values")
    return found


def _library(value: bytes) -> bytes:
    """A bare name is left for the system's loader to find."""
    _require_no_nul(value, "module-path")
    path = _absolute(value) if os.sep.encode() in value else value
    _require_utf8(os.fsdecode(path), "module-path in the PKCS#11 URI")
    return path


def _pin_file(value: bytes) -> bytes:
    path = _local_path(value) if value.startswith(b"file:") else value
    _require_no_nul(path, "pin-source")
    return _absolute(path)


def _local_path(url: bytes) -> bytes:
    with suppress(ValueError):
        parts = urlsplit(url.decode())
        if parts.netloc in ("", "localhost") and parts.path:
            return unquote_to_bytes(parts.path)
    raise SecmaceError("pin-source in the PKCS#11 URI must be a local file, as in file:///etc/pin")


def _absolute(path: bytes) -> bytes:
    try:
        return bytes(Path(os.fsdecode(path)).absolute())
    except OSError as error:
        raise SecmaceError(f"cannot tell the current folder: {error.strerror}") from error


def _require_no_nul(path: bytes, name: str) -> None:
    if b"\0" in path:
        raise SecmaceError(f"{name} in the PKCS#11 URI holds a NUL character")


def _require_utf8(text: str, what: str) -> None:
    """The binding passes on nothing else."""
    try:
        text.encode()
    except UnicodeEncodeError:
        raise SecmaceError(f"{what} is not UTF-8 text") from None
