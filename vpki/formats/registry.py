"""The pseudonym formats, and reading input that may be in either."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import NoReturn

from vpki.encoding.pem import read_binary
from vpki.errors import Code, Refusal
from vpki.formats import ieee1609dot2_neighbours, x509_neighbours
from vpki.formats.base import Format, Lookup, Message, Pseudonym
from vpki.formats.ieee1609dot2 import Ieee1609Dot2Format
from vpki.formats.x509 import X509Format
from vpki.its.messages import VERSION_2, old_version
from vpki.limits import MAX_BODY_BYTES

_X509: Format = X509Format()
_ITS: Format = Ieee1609Dot2Format()
FORMATS: Mapping[str, Format] = MappingProxyType({_X509.name: _X509, _ITS.name: _ITS})

# By first byte: a DER sequence; the preamble of an explicit or an implicit 1609.2 certificate.
_CERTIFICATES = {b"\x30": _X509, b"\x80": _ITS, b"\x00": _ITS}
# A JWS header's opening brace in base64; the protocol version of Ieee1609Dot2Data.
_MESSAGES = {b"e": _X509, b"\x03": _ITS}
_SIGNED_DATA = b"\x03\x81"


def format_of(data: bytes) -> Format:
    """The format of a pseudonym, a message or a CRL, given as raw bytes."""
    first = bytes(data[:1])
    if found := _CERTIFICATES.get(first) or _MESSAGES.get(first):
        return found
    if first == VERSION_2:
        raise old_version()
    cause = "neither an X.509 nor an IEEE 1609.2 pseudonym or message" if data else "empty"
    raise Refusal(Code.MALFORMED, f"the input is {cause}")


def read_pseudonym(data: bytes) -> Pseudonym:
    """A pseudonym of either format, raw or in hex, base64 or PEM. It is not verified."""
    raw = _unwrap(data)
    if raw[:1] in _MESSAGES:
        raise Refusal(Code.MALFORMED, "the input is not a pseudonym: it starts as a message does")
    return format_of(raw).read(raw)


def read_message(data: bytes, lookup: Lookup | None = None) -> Message:
    # As they come off a radio, with no time spent on how a person might have saved them.
    if data[:2] == _SIGNED_DATA:
        usual = ieee1609dot2_neighbours.read_usual_message(bytes(data), lookup)
        return usual or _ITS.read_message(data, lookup)
    if usual := x509_neighbours.read_usual_message(bytes(data), lookup):
        return usual
    raw = _unwrap(data)
    if raw[:1] in _CERTIFICATES:
        raise Refusal(Code.MALFORMED, "the input is not a message: it starts as a certificate does")
    return format_of(raw).read_message(raw, lookup)


def read_evidence(data: bytes) -> tuple[Pseudonym, Message | None]:
    """A pseudonym by itself, or a message with the pseudonym that it carries."""
    raw = _unwrap(data)
    if raw[:1] in _MESSAGES:
        message = format_of(raw).read_message(raw)
        return message.pseudonym, message
    return format_of(raw).read(raw), None


def read_accusation(data: bytes, signer: bytes | None = None) -> tuple[Pseudonym, Message | None]:
    """What a case or a report is about. `signer` is for a message that names it by digest alone."""
    named = None if signer is None else read_evidence(signer)[0]
    if _unwrap(data)[:1] not in _MESSAGES:
        pseudonym, message = read_pseudonym(data), None
    else:
        message = read_message(data, lambda _: named or _refuse_digest())
        pseudonym = message.pseudonym
        if message.time not in pseudonym.period:
            detail = f"the message is dated outside its pseudonym's period, {pseudonym.period}"
            raise Refusal(Code.EXPIRED, detail)
    if named and named.ik != pseudonym.ik:
        raise Refusal(Code.BAD_PROOF, "the input and its signer are two different pseudonyms")
    return pseudonym, message


def _refuse_digest() -> NoReturn:
    raise Refusal(
        Code.MALFORMED,
        "the message names its signer by digest only: a case also needs that pseudonym, and a "
        "report needs a message that carries it",
    )


def _unwrap(data: bytes) -> bytes:
    if len(data) > MAX_BODY_BYTES:
        raise Refusal(Code.TOO_LARGE, f"the input is larger than {MAX_BODY_BYTES:,} bytes")
    return read_binary(bytes(data))
