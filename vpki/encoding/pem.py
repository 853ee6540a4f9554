"""Binary objects as tools save them and people paste them."""

import base64
import codecs
import re
from collections.abc import Callable

from vpki.encoding.der import SEQUENCE, minimal_bytes, split_sequences
from vpki.errors import Code, Refusal

MAX_SERIAL_BYTES = 20  # RFC 5280, section 4.1.2.2

# The body stops at the first dash, so that no input makes the search quadratic.
_BLOCK = re.compile(r"-----BEGIN ([\w .#]{1,64})-----([^-]*)(-----END \1-----)?", re.ASCII)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")
_HEX_FILLER = re.compile(r"0[xX]|[\s:,]")
_BASE64 = re.compile(r"[A-Za-z0-9+/_-]+")
_COMPACT_JWS = re.compile(r"e[\w-]*\.[\w-]*\.[\w-]*", re.ASCII)
_SERIAL_LABEL = re.compile(r"serial(?: number)?\s*[=:]", re.IGNORECASE)
# How `openssl x509 -text` prints a short serial: "4660 (0x1234)".
_DECIMAL_THEN_HEX = re.compile(r"\d+ \((0x[0-9a-f]+)\)")
# Byte-order marks, and the zero-width and direction marks that come along with copied text.
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f]")


def to_pem(label: str, der: bytes) -> bytes:
    body = base64.b64encode(der).decode()
    lines = (body[i : i + 64] for i in range(0, len(body), 64))
    return "\n".join([f"-----BEGIN {label}-----", *lines, f"-----END {label}-----\n"]).encode()


def read_der(data: bytes, what: str, *labels: str) -> bytes:
    """One object from DER, PEM or bare base64. Of several, the first, as OpenSSL takes it."""
    return read_all_der(data, what, *labels)[0]


def read_all_der(data: bytes, what: str, *labels: str) -> list[bytes]:
    """Every object in `data`, at least one. PEM blocks with other labels are passed over."""
    if objects := _split_der(data):
        return objects
    text = _decode_text(data)
    if not text:
        raise Refusal(Code.MALFORMED, f"{what} is empty")
    if "-----BEGIN " in text:
        return _read_blocks(text, what, " or ".join(labels), labels.__contains__)
    if objects := _split_der(_from_base64(text) or b""):
        return objects
    if data[0] == SEQUENCE and _CONTROL.search(text):
        raise Refusal(Code.MALFORMED, f"{what} starts as DER, but is cut short or damaged")
    raise Refusal(Code.MALFORMED, f"{what} is not PEM, DER or DER in base64")


def read_binary(data: bytes) -> bytes:
    """The bytes that `data` spells in hex, base64 or PEM; otherwise `data` itself.

    A compact JWS is text already, and comes back as ASCII without white space.
    """
    text = _decode_text(data)
    if _CONTROL.search(text):
        return data
    if "-----BEGIN " in text:
        return _read_blocks(text, "the input", "a certificate or a message", _is_public)[0]
    if _COMPACT_JWS.fullmatch(token := "".join(text.split())):
        return token.encode()
    try:
        return bytes.fromhex(_HEX_FILLER.sub("", text))
    except ValueError:
        return _from_base64(text) or data


def read_serial(text: str) -> bytes:
    """A hexadecimal serial, however it was typed, as minimal big-endian bytes."""
    typed = _INVISIBLE.sub("", text).strip()
    if label := _SERIAL_LABEL.match(typed):
        typed = typed[label.end() :].strip()
    if both := _DECIMAL_THEN_HEX.fullmatch(typed):
        typed = both[1]
    digits = _HEX_FILLER.sub("", typed)
    if not re.fullmatch("[0-9a-fA-F]+", digits):
        raise Refusal(Code.MALFORMED, f"{text[:80]!r} is not a serial number in hexadecimal")
    serial = minimal_bytes(int(digits, 16))
    if len(serial) > MAX_SERIAL_BYTES:
        raise Refusal(Code.MALFORMED, f"a serial number has at most {MAX_SERIAL_BYTES} bytes")
    return serial


def as_hashed_id8(serial: bytes) -> bytes | None:
    """If what `read_serial` gave has the length of a HashedId8 or 10, less any leading zeros."""
    return serial.rjust(8, b"\0")[-8:] if 5 <= len(serial) <= 10 else None


def _decode_text(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif data[:1] == b"\0":
        encoding = "utf-16-be"
    elif data[1:2] == b"\0":
        encoding = "utf-16-le"
    else:
        encoding = "utf-8"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:  # text around a block may be in any code page
        text = data.decode("latin-1" if encoding == "utf-8" else encoding, "replace")
    # C programs end a file with NUL, and DOS with ^Z.
    return _INVISIBLE.sub("", text).rstrip("\0\x1a").strip()


def _from_base64(text: str) -> bytes | None:
    """Either alphabet, padded or not."""
    digits = "".join(text.split()).rstrip("=")
    if len(digits) % 4 == 1 or not _BASE64.fullmatch(digits):
        return None
    return base64.urlsafe_b64decode(digits + "==")


def _is_public(label: str) -> bool:
    return not label.endswith(("PRIVATE KEY", "PARAMETERS"))


def _read_blocks(text: str, what: str, wanted: str, accept: Callable[[str], bool]) -> list[bytes]:
    objects, other = [], None
    for label, body, end in _BLOCK.findall(text):
        if not accept(label):
            other = other or label
        elif not end:
            raise Refusal(Code.MALFORMED, f"{what} is cut short or damaged before END {label}")
        elif content := _from_base64(body):
            objects.append(content)
        else:
            raise Refusal(Code.MALFORMED, f"the {label} block of {what} is not valid base64")
    if not objects:
        cause = f"holds a PEM {other}, not {wanted}" if other else "has a damaged BEGIN line"
        raise Refusal(Code.MALFORMED, f"{what} {cause}")
    return objects


def _split_der(data: bytes) -> list[bytes]:
    """The sequences that make up `data`, but for a final line end. Otherwise none."""
    objects = list(split_sequences(data))
    return [] if data[sum(map(len, objects)) :].strip() else objects
