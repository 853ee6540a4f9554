"""Reading a stored message: a CAM or DENM decoded, text as text, and anything else as hex."""

import re
from dataclasses import replace

from ra.payloads import cam_denm
from ra.payloads.content import Content, Position, exact_moment
from ra.payloads.envelopes import unwrap
from vpki.errors import Refusal
from vpki.formats.registry import read_accusation

# Control characters, and those that reorder what a reader sees.
_NOT_TEXT = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def read_content(signed: bytes, signer: bytes | None = None) -> Content:
    """It refuses nothing. `signer` is for a message that names its pseudonym by digest."""
    try:
        message = read_accusation(signed, signer)[1]
    except Refusal as refusal:  # an earlier release may have been less strict
        return Content("hex", signed, {"Unreadable": refusal.detail})
    if message is None:
        return Content("hex", signed)
    content = read_payload(message.payload, message.time)
    facts, position = {**content.facts, "Signed at": exact_moment(message.time)}, content.position
    if message.psid is not None:
        facts["PSID"] = str(message.psid)
    match message.location:
        case {"latitude": float(north), "longitude": float(east)}:
            if (place := Position(north, east)).on_earth:
                facts["Signed from"], position = str(place), position or place
    return replace(content, facts=facts, position=position)


def read_payload(payload: bytes, signed_at: float) -> Content:
    inner, layers, inner_time = unwrap(payload)
    if content := cam_denm.decode(inner, inner_time or signed_at):
        carried = {"Carried in": "; ".join(layers)} if layers else {}
        return replace(content, payload=payload, facts={**content.facts, **carried})
    try:
        return Content("hex" if _NOT_TEXT.search(payload.decode()) else "text", payload)
    except UnicodeDecodeError:
        return Content("hex", payload)
