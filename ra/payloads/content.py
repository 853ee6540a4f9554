"""What was read in a message, and the words for it."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from vpki.period import LAST_SECOND, to_datetime


class Position(NamedTuple):
    """In degrees."""

    latitude: float
    longitude: float

    @property
    def on_earth(self) -> bool:
        """The standards write "unavailable" as a value just past the range."""
        return abs(self.latitude) <= 90 and abs(self.longitude) <= 180

    def __str__(self) -> str:
        north, east = "NS"[self.latitude < 0], "EW"[self.longitude < 0]
        return f"{abs(self.latitude):.7f}° {north}, {abs(self.longitude):.7f}° {east}"


@dataclass(frozen=True, slots=True)
class Content:
    kind: Literal["CAM", "DENM", "text", "hex"]
    payload: bytes
    facts: dict[str, str] = field(default_factory=dict)  # by label, in reading order
    position: Position | None = None
    heading: float | None = None  # degrees clockwise from north
    paths: tuple[tuple[Position, ...], ...] = ()  # each leads back from `position`

    @property
    def body(self) -> str:
        return self.payload.decode() if self.kind == "text" else self.payload.hex(" ")

    @property
    def summary(self) -> str:
        if self.kind in ("CAM", "DENM"):
            known = (self.facts.get(label) for label in ("Event", "Position", "Speed", "Heading"))
            return f"{self.kind}: {'; '.join(filter(None, known))}"
        body = f"Hex: {self.body}" if self.kind == "hex" else self.body
        return body[:80] + "…" * (len(body) > 80) or "(empty)"

    def lines(self) -> list[str]:
        """For a terminal."""
        body = {"text": f": {self.body!r}", "hex": f": {self.body}"}.get(self.kind, "")
        facts = (f"    {label}: {value}" for label, value in self.facts.items())
        return [f"  The message, as {self.kind}{body}", *facts]

    def as_json(self) -> dict[str, object]:
        return {
            "kind": self.kind,
            "payload": self.payload.hex(),
            "text": self.body if self.kind == "text" else None,
            "position": self.position and self.position._asdict(),
            "facts": self.facts,
        }


def exact_moment(time: float) -> str:
    milliseconds = round(min(time, LAST_SECOND) * 1000)
    return f"{to_datetime(milliseconds // 1000):%Y-%m-%d %H:%M:%S}.{milliseconds % 1000:03} UTC"
