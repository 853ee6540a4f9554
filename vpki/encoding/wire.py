"""JSON to typed messages and back. Binary fields are standard base64."""

import re
from collections.abc import Callable
from functools import cache
from typing import Annotated, Any, TypeVar

import msgspec
from msgspec import Meta

from vpki.errors import Code, Refusal
from vpki.limits import MAX_JWS_BYTES, MAX_NESTING
from vpki.period import LAST_SECOND

T = TypeVar("T")

LARGEST_INTEGER = 2**53 - 1  # the last that every JSON parser holds exactly
IN_SECONDS = "times are in seconds since 1970, not in milliseconds or less"

Time = Annotated[int, Meta(ge=0, le=LAST_SECOND, description="Whole seconds since 1970, UTC")]
Nonce = Annotated[int, Meta(ge=0, lt=LARGEST_INTEGER, description="Random; answered with N + 1")]
Bytes32 = Annotated[bytes, Meta(min_length=32, max_length=32)]
AuthorityId = Annotated[str, Meta(pattern="^[0-9a-f]{32}$", max_length=32)]
Jws = Annotated[str, Meta(max_length=MAX_JWS_BYTES, description="A JWS in compact form")]


def _plain(value: object) -> int:
    if isinstance(value, int):  # a subclass, such as a server's time
        return int(value)
    raise TypeError(f"a {type(value).__name__} cannot be encoded")


encode = msgspec.json.Encoder(enc_hook=_plain).encode

_STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_BRACKET = re.compile(rb"[\[\]{}]")
_TOO_MANY = re.compile(r"Expected `array` of length <= (\d+) - at `\$\.(\w+)`")
_decoder: Callable[[type], msgspec.json.Decoder[Any]] = cache(msgspec.json.Decoder)


def decode(data: bytes, kind: type[T], what: str) -> T:
    try:
        message: T = _decoder(kind).decode(data.removeprefix(b"\xef\xbb\xbf"))
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        # No message is deep, so one that is has failed by now, and only failures pay for this.
        check_nesting(data, what)
        if many := _TOO_MANY.fullmatch(str(error)):
            detail = f"{what} has more than the limit of {many[1]} {many[2]}"
            raise Refusal(Code.TOO_MANY, detail) from None
        detail = f"{what} is malformed: {str(error)[:200]}"
        hint = _hint(str(error), kind)
        raise Refusal(Code.MALFORMED, f"{detail}; {hint}" if hint else detail) from None
    return message


def _hint(error: str, kind: type) -> str | None:
    """The likely cause, for the mistakes that a new client makes."""
    if form := getattr(kind, "FORM", None):
        return str(form)
    if error.startswith(f"Expected `int` <= {LAST_SECOND} "):
        return IN_SECONDS
    if error.startswith("Expected `int`, got `float`"):
        return "numbers are whole, and times are whole seconds since 1970"
    if error.startswith("Invalid base64"):
        return "binary fields take standard base64 with padding, not base64url"
    if error.startswith("Expected `bytes` of length <= 32 "):
        return "binary fields take base64, not hex"
    return "this route takes plain JSON, not a JWS" if "unknown field `jws`" in error else None


def check_nesting(data: bytes, what: str) -> None:
    depth = 0
    for bracket in _BRACKET.finditer(_STRING.sub(b"", data[:65536])):
        depth += 1 if bracket[0] in b"[{" else -1
        if depth > MAX_NESTING:
            detail = f"{what} nests deeper than the limit of {MAX_NESTING} levels"
            raise Refusal(Code.TOO_DEEP, detail) from None
