"""Finding a CAM or DENM inside the headers that radios put around it.

On the air the order is: GeoNetworking's basic header, the security envelope, GeoNetworking's common
and extended headers (EN 302 636-4-1), BTP (EN 302 636-5-1), and the message. A payload may begin
at any of them.
"""

from contextlib import suppress
from typing import NamedTuple

from vpki.errors import Refusal
from vpki.its.messages import SIGNED, VERSION_2, decode_signed_data

_BASIC_HEADER, _COMMON_HEADER, _BTP_HEADER = 4, 8, 4
_BASIC_STARTS = (b"\x01", b"\x11", b"\x12")  # the version, and what follows
_BTP = (1, 2)  # the common header's names for BTP-A and BTP-B
_PORTS = (2001, 2002)  # of CAM and DENM
# The extended header's length, by type: unicast, anycast, broadcast, and hop-limited broadcast.
_EXTENDED = {2: 48, 3: 44, 4: 44, 5: 28}


class Unwrapped(NamedTuple):
    message: bytes
    layers: tuple[str, ...]
    signed_at: float | None  # by an envelope inside the payload


def unwrap(data: bytes) -> Unwrapped:
    layers, signed_at = [], None
    if data[:1] in _BASIC_STARTS and (
        data.startswith((SIGNED, VERSION_2), _BASIC_HEADER) or _routed(data[_BASIC_HEADER:])
    ):
        data = data[_BASIC_HEADER:]
    if data.startswith(SIGNED):
        with suppress(Refusal):
            inner = decode_signed_data(data)
            data, signed_at = inner.payload, inner.generated
            layers.append("a second signed message, whose signature is not checked")
    elif data.startswith(VERSION_2) and _routed(older := _payload_of_version_2(data)):
        data = older
        layers.append("a second signed message of security version 2, which is not checked")
    if routed := _routed(data):
        data = routed
        layers.append("GeoNetworking")
    if (port := int.from_bytes(data[:2])) in _PORTS:
        data = data[_BTP_HEADER:]
        layers.append(f"BTP port {port}")
    return Unwrapped(data, tuple(layers), signed_at)


def _routed(data: bytes) -> bytes:
    """The BTP packet after a common header, or nothing."""
    if len(data) < _COMMON_HEADER or data[0] >> 4 not in _BTP or data[1] >> 4 not in _EXTENDED:
        return b""
    start = _COMMON_HEADER + _EXTENDED[data[1] >> 4]
    return data[start : start + int.from_bytes(data[4:6])]


def _payload_of_version_2(data: bytes) -> bytes:
    """TS 103 097 V1.2.1: the version, the header fields, the payload's type, and the payload."""
    _, rest = _split(data[1:])
    return _split(rest[1:])[0]


def _split(data: bytes) -> tuple[bytes, bytes]:
    """A vector whose length takes one or two bytes, and what follows it."""
    start = 2 if data[:1] >= b"\x80" else 1
    end = start + int.from_bytes(data[:start]) - (0x8000 if start == 2 else 0)
    return data[start:end], data[end:]
