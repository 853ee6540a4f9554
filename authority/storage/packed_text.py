"""A JWS, or JSON, in under half of its bytes. Unpacking gives exactly the same text.

Hashes and ids are taken out as bytes. The rest is much the same each time, and is deflated against
a sample. Text that does not come back the same is kept as it is.

The first byte says how a record is packed: 0 as it is, and then two values for each version of the
sample, one for JSON and one for a JWS. Any text packs with any version. A field that the sample
lacks only costs a few bytes. To save those, append a sample to `SAMPLES`, and its hash to the test.
Older releases cannot read records of that version.
"""

import re
import zlib
from base64 import b64decode, b64encode, urlsafe_b64decode, urlsafe_b64encode
from collections.abc import Sequence
from contextlib import suppress

from vpki.errors import SecmaceError

_PLAIN = 0
_JSON, _JWS = range(2)
_VERSION_1 = (
    b'{"aa":"\x01","shared":"\x03","signature":"\x03"}"kind":"P1""kind":"P2"'
    b'{"alg":"ES256","kid":"\x01","typ":"secmace-ticket-request+jws"}\0'
    b'{"aud":"\x01","ltc":"\x02","target":"\x02","start":1,"nonce":,"time":1'
    b'{"alg":"ES256","kid":"\x01","typ":"secmace-ticket+jws"}\0'
    b'{"iss":"\x04","target":"\x05","ik":"\x02","hops":"\x02","start":1,"end":1,'
    b'"policy":{"kind":"P3","refill_interval":600,"pseudonym_lifetime":60,'
    b'"lifetime_bounds":null,"max_ticket_lifetime":86400,"max_advance":86400}}'
)
SAMPLES = (_VERSION_1,)  # stored records depend on every byte of each; the last is for writing
_WINDOW = -11  # 2 kB, with no header: setting up a larger one takes longer than the work
# An id in hex, a hash in base64, or other base64, whose length is then stored too.
_BINARY = re.compile(
    rb'(?<=")(?:([0-9a-f]{32})|([A-Za-z0-9+/]{43}=)|([A-Za-z0-9+/]{44,336}={0,2}))(?=")'
)
_KNOWN = 4  # the mark of the first known value; 1 to 3 mark the kinds above
_PLACE = re.compile(rb"[\x01-\x07]")


def pack(text: str, known: Sequence[bytes] = ()) -> bytes:
    """`known` has up to four values that are left out, since `unpack` will be given them."""
    with suppress(ValueError, IndexError):
        if unpack(packed := _pack(text.encode(), known), known) == text:
            return packed
    return bytes([_PLAIN]) + text.encode()


def unpack(packed: bytes, known: Sequence[bytes] = ()) -> str:
    if packed[0] == _PLAIN:
        return packed[1:].decode()
    version, form = divmod(packed[0] - 1, 2)
    if version >= len(SAMPLES):
        raise SecmaceError(f"a record is packed in form {packed[0]}, which needs a newer release")
    inflater = zlib.decompressobj(_WINDOW, SAMPLES[version])
    outline = inflater.decompress(packed[1:])
    rest = inflater.unused_data

    def put_back(place: re.Match[bytes]) -> bytes:
        nonlocal rest
        if place[0][0] >= _KNOWN:
            return known[place[0][0] - _KNOWN]
        if place[0] == b"\x03":
            size, rest = rest[0], rest[1:]
        else:
            size = 16 * place[0][0]
        value, rest = rest[:size], rest[size:]
        return value.hex().encode() if place[0] == b"\x01" else b64encode(value)

    text = _PLACE.sub(put_back, outline)
    if form == _JWS:
        text = b".".join(map(_encode, (*text.split(b"\0"), rest)))
    return text.decode()


def _pack(text: bytes, known: Sequence[bytes]) -> bytes:
    form, signature, values = _JSON, b"", []
    if not text.startswith(b"{"):
        header, payload, signature = map(_decode, text.split(b"."))
        form, text = _JWS, header + b"\0" + payload

    def take_out(found: re.Match[bytes]) -> bytes:
        if found[0] in known:
            return bytes([_KNOWN + known.index(found[0])])
        value = bytes.fromhex(found[0].decode()) if found[1] else b64decode(found[0])
        values.append(bytes([len(value)]) + value if found[3] else value)
        return bytes([found.lastindex or 0])

    deflater = zlib.compressobj(9, zlib.DEFLATED, _WINDOW, 4, zdict=SAMPLES[-1])
    outline = deflater.compress(_BINARY.sub(take_out, text)) + deflater.flush()
    return b"".join([bytes([2 * len(SAMPLES) - 1 + form]), outline, *values, signature])


def _encode(value: bytes) -> bytes:
    return urlsafe_b64encode(value).rstrip(b"=")


def _decode(text: bytes) -> bytes:
    return urlsafe_b64decode(text + b"==")
