"""A whole request as numbers, so that an attacker need not be told which field may be a mark."""

import json
import statistics
import zlib
from base64 import b64decode
from collections import defaultdict
from collections.abc import Iterator, Mapping

from cryptography.hazmat.primitives.asymmetric.utils import decode_dss_signature
from jwt.utils import base64url_decode

Marks = tuple[tuple[str, float], ...]


def marks_of(url: str, headers: Mapping[str, str], body: bytes, arrived: float) -> Marks:
    """The items of a list are taken together, by their mean."""
    request = {"url": url, "headers": {"names": " ".join(headers), **headers}, "size": len(body)}
    found = defaultdict(list)
    for name, value in _numbers("", request | json.loads(body), arrived):
        found[name.removeprefix(".")].append(value)
    return tuple((name, statistics.fmean(values)) for name, values in found.items())


def _numbers(name: str, value: object, arrived: float) -> Iterator[tuple[str, float]]:
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _numbers(f"{name}.{key}", item, arrived)
    elif isinstance(value, list):
        yield f"{name} count", len(value)
        for item in value:
            yield from _numbers(name, item, arrived)
    elif isinstance(value, int | float):
        yield name, value
        if abs(value - arrived) < arrived / 2:  # it may be a time
            yield f"{name} less arrival", value - arrived
    elif name in (".jws", ".ticket"):
        header, claims, _ = map(base64url_decode, str(value).split("."))
        yield from _numbers(name, json.loads(header) | json.loads(claims), arrived)
    else:
        yield name, zlib.crc32(str(value).encode())
        if name.endswith(".proof"):
            yield f"{name} s", decode_dss_signature(b64decode(str(value)))[1] / 2**256
