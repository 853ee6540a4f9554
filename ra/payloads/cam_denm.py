"""CAMs (EN 302 637-2) and DENMs (EN 302 637-3), decoded by pycrate."""

import re
import threading
from collections.abc import Mapping, Sequence
from dataclasses import replace
from importlib import import_module
from typing import Any

from ra.payloads.content import Content, Position, exact_moment
from vpki.errors import Refusal
from vpki.its.times import from_time64, to_time64

Value = Mapping[str, Any]

MAX_BYTES = 2304  # a radio's largest frame. It bounds the time that a decoder can be made to take.
# By the header's protocol version and message id. They load when first needed, as they are large.
_SCHEMAS = {
    b"\x02\x02": ("CAM", "ITS_CAM_2"),
    b"\x02\x01": ("DENM", "ITS_DENM_3"),
    b"\x01\x02": ("CAM", "ITS_r1318"),
    b"\x01\x01": ("DENM", "ITS_r1318"),
}
_NO_SPEED, _NO_HEADING, _NO_STEP = 16383, 3601, 131072
_CAM_CLOCK = 65536  # milliseconds, after which a CAM's time starts again
_UNAVAILABLE = "unavailable"
_INSTALL = "To read it, install secmace[ra] on this node."
_lock = threading.Lock()  # pycrate keeps the value being decoded in the schema


def decode(data: bytes, signed_at: float) -> Content | None:
    if data[:2] not in _SCHEMAS or len(data) > MAX_BYTES:
        return None
    kind, module = _SCHEMAS[data[:2]]
    with _lock:
        try:
            schema = import_module(f"pycrate_asn1dir.{module}")
        except ModuleNotFoundError:
            return Content("hex", data, {"Not decoded": f"It may be a {kind}. {_INSTALL}"})
        message = getattr(getattr(schema, f"{kind}_PDU_Descriptions"), kind)
        try:
            message.from_uper(data)
        except Exception:  # on bad input it raises Python's own errors as well as its own
            return None
        value = message.get_val()
    names = schema.ITS_Container
    if kind == "CAM":
        content = _cam(data, value["cam"], names, signed_at)
    else:
        content = _denm(data, value["denm"], names)
    return replace(content, facts={**content.facts, "Station": str(value["header"]["stationID"])})


def _cam(data: bytes, cam: Value, names: Any, signed_at: float) -> Content:
    parameters = cam["camParameters"]
    basic = parameters["basicContainer"]
    moving = _chosen(parameters, "highFrequencyContainer", "basicVehicleContainerHighFrequency")
    slow = _chosen(parameters, "lowFrequencyContainer", "basicVehicleContainerLowFrequency")
    position = _position(basic["referencePosition"])
    facts = {
        "Time": _cam_time(cam["generationDeltaTime"], signed_at),
        "Position": str(position or _UNAVAILABLE),
        **_motion(moving.get("speed"), moving.get("heading")),
        "Sender": _name(names.StationType, basic["stationType"]),
    }
    if "vehicleRole" in slow and slow["vehicleRole"] != "default":
        facts["Role"] = _words(slow["vehicleRole"])
    paths = _paths(position, [slow.get("pathHistory", [])])
    return Content("CAM", data, facts, position, _heading(moving.get("heading")), paths)


def _denm(data: bytes, denm: Value, names: Any) -> Content:
    management, location = denm["management"], denm.get("location", {})
    event = _event(denm["situation"]["eventType"], names) if "situation" in denm else "none named"
    if ended := management.get("termination"):
        event += " (cancelled)" if ended == "isCancellation" else " (negated)"
    position, heading = _position(management["eventPosition"]), location.get("eventPositionHeading")
    facts = {
        "Event": event,
        "Time": exact_moment(from_time64(management["referenceTime"] * 1000)),
        "Detected": exact_moment(from_time64(management["detectionTime"] * 1000)),
        "Valid for": f"{management.get('validityDuration', 600):,} s",
        "Position": str(position or _UNAVAILABLE),
        **_motion(location.get("eventSpeed"), heading),
        "Sender": _name(names.StationType, management["stationType"]),
    }
    paths = _paths(position, location.get("traces", []))
    return Content("DENM", data, facts, position, _heading(heading), paths)


def _chosen(parent: Value, field: str, alternative: str) -> Value:
    name, value = parent.get(field, ("", {}))
    return dict(value) if name == alternative else {}


def _cam_time(remainder: int, signed_at: float) -> str:
    """A CAM has only the last 16 bits of its time. This is the nearest such time to its signing."""
    try:
        signed = to_time64(signed_at) // 1000
    except Refusal:  # a time that the standard cannot write
        return f"{remainder} ms into a cycle of {_CAM_CLOCK}"
    ahead = (remainder - signed + _CAM_CLOCK // 2) % _CAM_CLOCK - _CAM_CLOCK // 2
    return exact_moment(from_time64((signed + ahead) * 1000))


def _position(value: Value) -> Position | None:
    position = Position(value["latitude"] / 1e7, value["longitude"] / 1e7)
    return position if position.on_earth else None


def _heading(value: Value | None) -> float | None:
    return value["headingValue"] / 10 if value and value["headingValue"] != _NO_HEADING else None


def _motion(speed: Value | None, heading: Value | None) -> dict[str, str]:
    facts = {}
    if speed:
        metres = speed["speedValue"] / 100
        known = speed["speedValue"] != _NO_SPEED
        facts["Speed"] = f"{metres * 3.6:.1f} km/h ({metres:.2f} m/s)" if known else _UNAVAILABLE
    if heading:
        degrees = _heading(heading)
        facts["Heading"] = _UNAVAILABLE if degrees is None else f"{degrees:.1f}° from north"
    return facts


def _paths(
    start: Position | None, histories: Sequence[Sequence[Value]]
) -> tuple[tuple[Position, ...], ...]:
    """Each step is from the point before it."""
    if start is None:
        return ()
    paths = []
    for history in histories:
        path = [start]
        for point in history:
            north, east = (point["pathPosition"][f"delta{x}"] for x in ("Latitude", "Longitude"))
            if _NO_STEP in (north, east):
                break
            path.append(Position(path[-1].latitude + north / 1e7, path[-1].longitude + east / 1e7))
        if len(path) > 1:
            paths.append(tuple(path))
    return tuple(paths)


def _event(event: Value, names: Any) -> str:
    cause, detail = event["causeCode"], event["subCauseCode"]
    known = _identifier(names.CauseCodeType, cause)
    if not known:
        return f"unknown cause {cause}/{detail}"
    details = getattr(names, f"{known[0].upper()}{known[1:].replace('-', '_')}SubCauseCode", None)
    more = _identifier(details, detail) if details is not None and detail else ""
    return f"{', '.join(map(_words, filter(None, (known, more))))} (cause {cause}/{detail})"


def _name(kind: Any, number: int) -> str:
    return _words(_identifier(kind, number)) or f"type {number}"


def _identifier(kind: Any, number: int) -> str:
    """The schema's name for a value of an INTEGER."""
    return next((str(name) for name, value in kind._cont.items() if value == number), "")


def _words(identifier: str) -> str:
    return re.sub("(?<=[a-z])(?=[A-Z])", " ", identifier).replace("-", ": ").lower()
