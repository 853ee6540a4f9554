"""Whether a point, or one region, lies inside another. None means that this cannot be told."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

Point = tuple[float, float]  # latitude and longitude in degrees, or x and y on a plane
Region = dict[str, Any]  # as `regions.read_region` gives it

_AXIS, _ECCENTRICITY_SQUARED, _RADIUS = 6_378_137.0, 6.69437999014e-3, 6_371_008.8  # WGS 84
_EDGE = 1.0  # metres outside a line that still count as on it
_MOST_PAIRS = 400_000  # of edges that are worth comparing
# UN M49's codes for groups of countries, and ETSI's for the European Union.
_GROUPS = {1, 2, 3, 5, 9, 11, 13, 14, 15, 17, 18, 19, 21, 29, 30, 34, 35, 39, 53, 54, 57, 61, 142}
_GROUPS |= {143, 145, 150, 151, 154, 155, 202, 419, 830, 65535}


def point_of(location: Region) -> Point | None:
    """None for the values by which a station says that it does not know."""
    latitude, longitude = location["latitude"], location["longitude"]
    return (latitude, longitude) if abs(latitude) <= 90 and abs(longitude) <= 180 else None


def contains(region: Region, point: Point) -> bool | None:
    if "centre" in region:
        centre = point_of(region["centre"])
        return centre is not None and distance(centre, point) <= region["radius_metres"] + _EDGE
    if "rectangles" in region:
        return any(_in_rectangle(each, point) for each in region["rectangles"])
    if "polygon" in region:
        return _in_polygon(_points(region["polygon"]), point)
    return None


def covers(outer: Region, inner: Region) -> bool | None:
    if outer == inner:
        return True
    if "countries" in outer and "countries" in inner:
        verdicts = {_in_countries(outer["countries"], each) for each in inner["countries"]}
        return False if False in verdicts else None if None in verdicts else True
    if "countries" in outer or "countries" in inner:
        return None
    rings = list(_outlines(inner))
    size = sum(map(len, rings)) * len(outer.get("polygon") or outer.get("rectangles") or "o")
    if not all(rings) or size > _MOST_PAIRS:
        return None
    verdicts = {contains(outer, point) for ring in rings for point in ring}
    if verdicts != {True}:
        return False if False in verdicts else None
    if "polygon" in outer:  # a notch may cut in between two points of the outline
        return not any(_cross(_points(outer["polygon"]), ring) for ring in rings)
    if "rectangles" in outer:  # and several rectangles may have a hole between them
        boxes = outer["rectangles"]
        whole = (any(all(_in_rectangle(b, p) for p in ring) for b in boxes) for ring in rings)
        return all(whole) or None
    return True


def distance(one: Point, other: Point) -> float:
    """In metres. It is right to a centimetre as far as a circle can reach, which is 65 km."""
    chord = math.dist(_in_space(one), _in_space(other))
    return 2 * _RADIUS * math.asin(min(1, chord / (2 * _RADIUS)))


def _in_space(point: Point) -> tuple[float, float, float]:
    latitude, longitude = map(math.radians, point)
    normal = _AXIS / math.sqrt(1 - _ECCENTRICITY_SQUARED * math.sin(latitude) ** 2)
    across, up = normal * math.cos(latitude), normal * (1 - _ECCENTRICITY_SQUARED)
    return across * math.cos(longitude), across * math.sin(longitude), up * math.sin(latitude)


def _points(locations: list[Region]) -> list[Point]:
    """Empty if one of them is unknown."""
    points = [point for point in map(point_of, locations) if point]
    return points if len(points) == len(locations) else []


def _in_rectangle(rectangle: Region, point: Point) -> bool:
    if not (corners := _points([rectangle["north_west"], rectangle["south_east"]])):
        return False
    (north, west), (south, east) = corners
    edge = math.degrees(_EDGE / _RADIUS)
    eastwards = (point[1] - west + edge) % 360  # it may lie across the 180th meridian
    return south - edge <= point[0] <= north + edge and eastwards <= (east - west) % 360 + 2 * edge


def _flatten(points: list[Point], centre: Point) -> list[Point] | None:
    """In metres, on the plane that touches at `centre`. Shortest lines stay straight on it."""
    flat, (sine, cosine) = [], (f(math.radians(centre[0])) for f in (math.sin, math.cos))
    for latitude, longitude in points:
        up, across = math.sin(math.radians(latitude)), math.cos(math.radians(latitude))
        turn = math.radians(longitude - centre[1])
        nearness = sine * up + cosine * across * math.cos(turn)
        if nearness < 0.01:
            return None
        x, y = across * math.sin(turn), cosine * up - sine * across * math.cos(turn)
        flat.append((_RADIUS * x / nearness, _RADIUS * y / nearness))
    return flat


def _edges(ring: list[Point]) -> Iterator[tuple[Point, Point]]:
    return pairwise([*ring, ring[0]])


def _in_polygon(corners: list[Point], point: Point) -> bool | None:
    if len(corners) < 3:
        return False
    if (flat := _flatten([point, *corners], corners[0])) is None:
        return False if _flatten(corners, corners[0]) else None
    (x, y), inside = flat[0], False
    for (ax, ay), (bx, by) in _edges(flat[1:]):
        dx, dy = bx - ax, by - ay
        along = min(1, max(0, ((x - ax) * dx + (y - ay) * dy) / (dx * dx + dy * dy or 1)))
        if math.hypot(ax + along * dx - x, ay + along * dy - y) <= _EDGE:
            return True
        inside ^= (ay > y) != (by > y) and x < ax + (y - ay) * dx / dy
    return inside


def _cross(one: list[Point], other: list[Point]) -> bool:
    def parts(line: tuple[Point, Point], ends: tuple[Point, Point]) -> bool:
        (ax, ay), (bx, by) = line
        sides = [(bx - ax) * (y - ay) - (by - ay) * (x - ax) for x, y in ends]
        return min(sides) < -(near := _EDGE * math.dist(*line)) and max(sides) > near

    first, second = (list(_edges(_flatten(ring, one[0]) or ring)) for ring in (one, other))
    return any(parts(a, b) and parts(b, a) for a in first for b in second)


def _outlines(region: Region) -> Iterator[list[Point]]:
    if "centre" in region:
        centre = point_of(region["centre"])
        yield [_away(centre, n, region["radius_metres"]) for n in range(360)] if centre else []
    elif "polygon" in region:
        corners = _points(region["polygon"])
        yield corners and [_between(*edge, n / 8) for edge in _edges(corners) for n in range(8)]
    for rectangle in region.get("rectangles", ()):
        corners = _points([rectangle["north_west"], rectangle["south_east"]])
        (north, west), (south, east) = corners or [(0, 0)] * 2
        steps = [west + (east - west) % 360 * n / 32 for n in range(33)]
        yield corners and [*((north, x) for x in steps), *((south, x) for x in reversed(steps))]


def _away(centre: Point, bearing: float, metres: float) -> Point:
    """On a sphere, and then once more by what the ellipsoid makes of that distance."""

    def go(angle: float) -> Point:
        latitude, way = math.radians(centre[0]), math.radians(bearing)
        up = math.sin(latitude) * math.cos(angle)
        up += math.cos(latitude) * math.sin(angle) * math.cos(way)
        out = math.cos(latitude) * math.cos(angle)
        out -= math.sin(latitude) * math.sin(angle) * math.cos(way)
        east = math.sin(way) * math.sin(angle)
        turn = math.atan2(east, out)  # in this form it holds at a pole too
        return math.degrees(math.atan2(up, math.hypot(out, east))), centre[1] + math.degrees(turn)

    return go(metres / _RADIUS * metres / (distance(centre, go(metres / _RADIUS)) or 1))


def _between(one: Point, other: Point, share: float) -> Point:
    """On the shortest line."""
    x, y, z = (a + share * (b - a) for a, b in zip(*map(_on_sphere, (one, other)), strict=True))
    return math.degrees(math.atan2(z, math.hypot(x, y))), math.degrees(math.atan2(y, x))


def _on_sphere(point: Point) -> tuple[float, float, float]:
    latitude, longitude = map(math.radians, point)
    across = math.cos(latitude)
    return across * math.cos(longitude), across * math.sin(longitude), math.sin(latitude)


def _in_countries(allowed: list[Region], claimed: Region) -> bool | None:
    same = [each for each in allowed if each["country"] == claimed["country"]]
    if any("regions" not in each for each in same):
        return True
    if not same:
        return None if any(each["country"] in _GROUPS for each in (*allowed, claimed)) else False
    if "regions" not in claimed:
        return False
    listed = [part for each in same for part in each["regions"]]
    if all(part in listed for part in claimed["regions"]):
        return True
    return False if all(isinstance(x, int) for x in (*listed, *claimed["regions"])) else None
