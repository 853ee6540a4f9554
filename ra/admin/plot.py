"""Positions laid out for inline SVG, north up and to one scale. No map service learns of them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from ra.payloads.content import Content, Position

# The view box, which templates/console/plot.html sets, and the part of it that positions may fill.
_WIDTH, _HEIGHT, _USED_WIDTH, _USED_HEIGHT = 400, 300, 320, 200
_METRES_A_DEGREE = 111_195
_SMALLEST_SPAN = 50  # metres, so that the noise of a receiver does not look like a journey
_LONGEST_BAR = 120


@dataclass(frozen=True, slots=True)
class Mark:
    at: str
    label: str
    title: str
    event: bool
    heading: str  # empty if unknown


@dataclass(frozen=True, slots=True)
class Plot:
    marks: list[Mark]
    paths: list[str]
    centre: Position
    bar: str
    bar_label: str


def plot(contents: Mapping[str, Content]) -> Plot | None:
    """`contents` are by the label for their mark. None if no message has a position."""
    placed = [(label, c, c.position) for label, c in contents.items() if c.position]
    if not placed:
        return None
    paths = list(dict.fromkeys(path for _, content, _ in placed for path in content.paths))
    points = [position for *_, position in placed] + [point for path in paths for point in path]
    norths = [point.latitude for point in points]
    easts = [_east_of(points[0], point) for point in points]
    north, east = (min(norths) + max(norths)) / 2, (min(easts) + max(easts)) / 2
    shrink = math.cos(math.radians(min(abs(north), 89.9)))  # of a degree of longitude
    wide = (max(easts) - min(easts)) * shrink * _METRES_A_DEGREE
    high = (max(norths) - min(norths)) * _METRES_A_DEGREE
    metres = max(wide / _USED_WIDTH, max(high, _SMALLEST_SPAN) / _USED_HEIGHT)  # to a unit

    def at(point: Position) -> str:
        x = (_east_of(points[0], point) - east) * shrink * _METRES_A_DEGREE / metres
        y = (north - point.latitude) * _METRES_A_DEGREE / metres
        return f"{_WIDTH / 2 + x:.1f},{_HEIGHT / 2 + y:.1f}"

    # Several vehicles often report the same message, and its marks would hide one another.
    together: dict[str, list[tuple[str, Content]]] = {}
    for label, content, position in placed:
        together.setdefault(at(position), []).append((label, content))
    bar = _round_down(_LONGEST_BAR * metres)
    return Plot(
        marks=[_mark(place, here) for place, here in together.items()],
        paths=[" ".join(map(at, path)) for path in paths],
        centre=Position(north, (points[0].longitude + east + 180) % 360 - 180),
        bar=f"{bar / metres:.1f}",
        bar_label=f"{bar // 1000:,} km" if bar >= 1000 else f"{bar} m",
    )


def _mark(at: str, here: list[tuple[str, Content]]) -> Mark:
    (label, first), more = here[0], len(here) - 1
    return Mark(
        at=at,
        label=f"{label} +{more}" if more else label,
        title=f"{', '.join(label for label, _ in here)} {first.summary}".strip(),
        event=first.kind == "DENM",
        heading="" if first.heading is None else f"{first.heading:.1f}",
    )


def _east_of(origin: Position, point: Position) -> float:
    """The short way round, so that the 180th meridian splits nothing."""
    return (point.longitude - origin.longitude + 180) % 360 - 180


def _round_down(metres: float) -> int:
    power = int(10 ** math.floor(math.log10(metres)))
    return max((step * power for step in (2, 5) if step * power <= metres), default=power)
