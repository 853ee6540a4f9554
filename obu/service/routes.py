"""The service's routes. `docs/integrate/radio.md` describes them."""

import ctypes
import re
from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import chain
from typing import Any, NamedTuple
from urllib.parse import parse_qsl

from msgspec import Raw, Struct

from obu.reception import MAX_AGE, VerifiedMessage
from obu.service.changes import describe, digest_of
from obu.service.radio import Radio
from vpki.encoding import wire
from vpki.errors import Code, Refusal, SecmaceError
from vpki.its.regions import Location, Place
from vpki.kinds.services import read_psid, summarise_permissions
from vpki.problems import members
from vpki.profile import Permission

JSON = "application/json"
MOST_IN_A_BATCH = 2000
_HEARTBEAT = 5  # seconds, after which a listener that is gone is noticed
# The system often wakes a signer on the core of a batch, and lets it wait there until that ends.
# `os.sched_yield` would keep the interpreter's lock, which the signer needs.
_give_way = ctypes.CDLL(None).sched_yield


class Answer(NamedTuple):
    media_type: str
    body: bytes | Iterator[bytes]
    fields: tuple[tuple[str, str], ...] = ()


class Query(NamedTuple):
    psid: int | None = None
    location: Location | None = None
    pseudonym: str | None = None
    max_age: float = MAX_AGE


class _Result(Struct, omit_defaults=True, gc=False):
    valid: bool
    psid: int | None
    time: float
    payload: str
    signer: str
    pca: str
    kind: str
    ssp: str | None
    permissions: Raw
    crl_stale: bool
    directory_stale: bool
    root: str | None = None
    location: Place | None = None
    region: Place | None = None
    region_unjudged: str = ""


def answer(radio: Radio, method: str, target: bytes, body: bytes) -> Answer:
    path, _, query = target.decode("latin-1").partition("?")
    if path not in _ROUTES:
        raise Refusal(Code.NOT_FOUND, f"there is no such route, only {', '.join(_ROUTES)}")
    allowed, names, route = _ROUTES[path]
    if method != allowed:
        raise Refusal(Code.METHOD_NOT_ALLOWED, f"{path} takes {allowed}", allow=allowed)
    return route(radio, _read_query(query, names), body)


def as_refusal(error: SecmaceError) -> Refusal:
    return error if isinstance(error, Refusal) else Refusal(Code.UNAVAILABLE, str(error))


def _sign(radio: Radio, query: Query, payload: bytes) -> Answer:
    message, held = radio.sign(payload, query.psid, query.location, query.pseudonym)
    fields = (
        ("Secmace-Pseudonym", digest_of(held).hex()),
        ("Secmace-Serial", held.pseudonym.serial.hex()),
        ("Secmace-Pseudonym-End", str(held.pseudonym.period.end)),
    )
    return Answer("application/octet-stream", message, fields)


def _verify(radio: Radio, query: Query, message: bytes) -> Answer:
    return Answer(JSON, wire.encode(_result(radio.verify(message, query.max_age))))


def _verify_batch(radio: Radio, query: Query, body: bytes) -> Answer:
    results: list[_Result | dict[str, Any]] = []
    for message in _split(body):
        _give_way()
        try:
            results.append(_result(radio.verify(message, query.max_age)))
        except SecmaceError as error:
            results.append({"valid": False, **members(as_refusal(error))})
    return Answer(JSON, wire.encode({"results": results}))


def _pseudonym(radio: Radio, _: Query, __: bytes) -> Answer:
    return Answer(JSON, wire.encode(describe(radio.changes.current()[0])))


def _events(radio: Radio, _: Query, __: bytes) -> Answer:
    events = radio.changes.follow(_HEARTBEAT)
    first = next(events)  # while a failure can still be answered
    lines = (
        b"event: %b\ndata: %b\n\n" % (event[0].encode(), wire.encode(event[1]))
        if event
        else b":\n\n"
        for event in chain([first], events)
    )
    return Answer("text/event-stream", lines)


def _result(message: VerifiedMessage) -> _Result:
    permissions, ssps = _permissions(message.permissions)
    return _Result(
        True,
        message.psid,
        message.time,
        message.payload.hex(),
        message.signer.hex(),
        message.pca,
        message.kind,
        ssps.get(message.psid),
        permissions,
        message.crl_stale,
        message.directory_stale,
        message.root,
        message.location,
        message.region,
        message.region_unjudged,
    )


@lru_cache(maxsize=256)
def _permissions(held: tuple[Permission, ...]) -> tuple[Raw, dict[int | None, str]]:
    ssps: dict[int | None, str] = {each.psid: each.ssp.hex() for each in held if each.ssp}
    return Raw(wire.encode(summarise_permissions(held))), ssps


def _split(body: bytes) -> list[bytes]:
    messages, start = list[bytes](), 0
    while start < len(body):
        end = start + 4 + int.from_bytes(body[start : start + 4])
        if end > len(body):
            detail = f"message {len(messages) + 1} of the batch is cut short"
            raise Refusal(
                Code.MALFORMED, f"{detail}: each follows its length, in 4 bytes, high first"
            )
        if len(messages) == MOST_IN_A_BATCH:
            raise Refusal(Code.TOO_MANY, f"a batch has at most {MOST_IN_A_BATCH:,} messages")
        messages.append(body[start + 4 : end])
        start = end
    return messages


@lru_cache(maxsize=64)
def _read_query(query: str, allowed: tuple[str, ...]) -> Query:
    given: dict[str, Any] = {}
    for name, value in parse_qsl(query, keep_blank_values=True):
        if name not in allowed or name in given:
            fault = "is given twice" if name in given else "is no parameter here"
            raise Refusal(
                Code.MALFORMED, f"{name[:40]!r} {fault}; it takes: {', '.join(allowed) or 'none'}"
            )
        given[name] = _READERS[name](value)
    return Query(**given)


def _digest(text: str) -> str:
    if not re.fullmatch("[0-9a-fA-F]{16}", text):
        raise Refusal(Code.MALFORMED, f"pseudonym is {text[:40]!r}, and not 16 hex digits")
    return text.lower()


def _seconds(text: str) -> float:
    try:
        if (seconds := float(text)) >= 0:
            return seconds
    except ValueError:
        pass
    raise Refusal(Code.MALFORMED, f"max_age is {text[:40]!r}, and not a number of seconds")


_READERS: dict[str, Callable[[str], object]] = {
    "psid": read_psid,
    "location": Location.parse,
    "pseudonym": _digest,
    "max_age": _seconds,
}
_ROUTES: dict[str, tuple[str, tuple[str, ...], Callable[[Radio, Query, bytes], Answer]]] = {
    "/v1/sign": ("POST", ("psid", "location", "pseudonym"), _sign),
    "/v1/verify": ("POST", ("max_age",), _verify),
    "/v1/verify-batch": ("POST", ("max_age",), _verify_batch),
    "/v1/pseudonym": ("GET", (), _pseudonym),
    "/v1/events": ("GET", (), _events),
}
