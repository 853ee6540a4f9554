"""Reading X.509 pseudonyms' messages at the rate at which they arrive.

This takes only a message exactly as `X509Format` writes it, and only if all is well with it.
Anything else goes to the general reader, which also names the fault.
"""

import re
from binascii import a2b_base64, b2a_base64
from datetime import datetime
from functools import lru_cache
from hashlib import sha256

from cryptography.exceptions import InvalidSignature

from vpki.encoding import der
from vpki.errors import Refusal
from vpki.formats.base import Lookup, Message, Pseudonym, new_message, new_pseudonym
from vpki.its.curves import NEIGHBOURS
from vpki.keys import CURVE, ECDSA, SPKI_PREFIX, PublicKey
from vpki.limits import MAX_MESSAGE_BYTES
from vpki.period import LAST_SECOND, Period

MESSAGE_TYPE = "secmace-message+jws"

_FROM_URL = bytes.maketrans(b"-_+/=", b"+/!!!")
_HEADER = re.compile(
    rb'\{"alg":"ES256","time":([1-9]\d{0,11}(\.\d{1,20})?),"typ":"%b",(?:"x5c":\["|"x5t#S256":")'
    % re.escape(MESSAGE_TYPE.encode())
)
_LONGEST_PSEUDONYM = 1400  # in base64
# Up to the issuer's name, and from the validity on. `Format.verify` checks every byte.
_START = re.compile(
    rb"\x30\x82..\x30\x82..\xa0\x03\x02\x01\x02\x02\x10.{16}\x30\x0a.{10}\x30", re.S
)
_REST = re.compile(
    rb"\x30\x1e\x17\x0d([0-4]\d{11})Z\x17\x0d([0-4]\d{11})Z"
    rb"\x30\x4b\x31\x49\x30\x47\x06\x03\x55\x04\x41\x0c\x40([0-9a-f]{64})(%b.{64})"
    rb"\xa3\x48\x30\x46.{37}\x30\x1f\x06\x03\x55\x1d\x23\x04\x18\x30\x16\x80\x14(.{20})"
    % re.escape(SPKI_PREFIX),
    re.S,
)


def read_usual_message(encoded: bytes, lookup: Lookup | None) -> Message | None:
    """The message, if it is a usual one and its signature is right."""
    if len(encoded) > MAX_MESSAGE_BYTES:
        return None
    try:
        head, body, tail = encoded.translate(_FROM_URL).split(b".")
        header, signature = _decode(head), _decode(tail)
        start = _HEADER.match(header)
        if start is None or len(signature) != 64:
            return None
        pseudonym = _find_signer(header, start.end(), lookup)
        time = float(start[1]) if start[2] else int(start[1])
        if pseudonym is None or time > LAST_SECOND:
            return None
        payload = _decode(body)
        signed = encoded[: -len(tail) - 1]
        _load_key(pseudonym.key).verify(
            der.signature(signature[:32], signature[32:]), signed, ECDSA
        )
    except (ValueError, Refusal, InvalidSignature):
        return None
    return new_message(payload, time, pseudonym)


def _decode(segment: bytes) -> bytes:
    rest = len(segment) % 4
    decoded = a2b_base64(segment + b"=" * (-rest % 4), strict_mode=True)
    if rest and not b2a_base64(decoded[1 - rest :]).startswith(segment[-rest:]):
        raise ValueError("the spare bits are not zero")
    return decoded


def _find_signer(header: bytes, position: int, lookup: Lookup | None) -> Pseudonym | None:
    if header[position - 2 : position] == b'["':
        text = header[position:-3]
        return (
            _read_pseudonym(text)
            if header[-3:] == b'"]}' and len(text) <= _LONGEST_PSEUDONYM
            else None
        )
    if lookup is None or header[-2:] != b'"}':
        return None
    reference = _decode(header[position:-2].translate(_FROM_URL))
    known = lookup(reference)
    return known if known and sha256(known.encoded).digest() == reference else None


@lru_cache(maxsize=NEIGHBOURS)
def _read_pseudonym(text: bytes) -> Pseudonym | None:
    encoded = a2b_base64(text, strict_mode=True)
    if (start := _START.match(encoded)) is None or len(encoded) < start.end() + 2:
        return None
    name, length = start.end() + 1, encoded[start.end()]
    if length == 0x81:
        name, length = name + 1, encoded[name]
    elif length > 0x7F:
        return None
    if (rest := _REST.match(encoded, name + length)) is None:
        return None
    first, last, ik, key, issuer = rest.groups()
    return new_pseudonym(
        "x509", encoded, key, _period(first, last), bytes.fromhex(ik.decode()), issuer
    )


@lru_cache(maxsize=256)  # on a grid, all have the same
def _period(first: bytes, last: bytes) -> Period:
    def read(time: bytes) -> int:
        text = b"20%bT%bZ" % (time[:6], time[6:])
        return int(datetime.fromisoformat(text.decode()).timestamp())

    return Period(read(first), read(last) + 1)


@lru_cache(maxsize=NEIGHBOURS)
def _load_key(spki: bytes) -> PublicKey:
    if not spki.startswith(SPKI_PREFIX):
        raise ValueError("the key is not on P-256")
    return PublicKey.from_encoded_point(CURVE, spki[len(SPKI_PREFIX) - 1 :])
