"""Places: where a message was generated, and the regions in which certificates hold."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from vpki.errors import Code, Refusal
from vpki.its import geometry, oer
from vpki.its.oer import Reader

Place = dict[str, object]


@dataclass(frozen=True, slots=True)
class Location:
    """Where a message was generated: degrees, and metres above the WGS 84 ellipsoid."""

    latitude: float
    longitude: float
    elevation: float = 0

    def __post_init__(self) -> None:
        for name, value, least, most in (
            ("latitude", self.latitude, -90, 90),
            ("longitude", self.longitude, -180, 180),
            ("elevation", self.elevation, -409.5, 6143.9),
        ):
            if not least <= value <= most:
                raise Refusal(Code.MALFORMED, f"the {name} is {value}, not from {least} to {most}")

    @classmethod
    def parse(cls, text: str) -> "Location":
        try:
            return cls(*map(float, text.split(",")))
        except (ValueError, TypeError):
            detail = f"{text[:60]!r} is not a location such as 59.35,18.07 or 59.35,18.07,28"
            raise Refusal(Code.MALFORMED, detail) from None

    def encode(self) -> bytes:
        longitude = round(self.longitude * 1e7)
        if longitude == -1_800_000_000:  # the standard has only the eastern name of this meridian
            longitude = -longitude
        return (
            round(self.latitude * 1e7).to_bytes(4, signed=True)
            + longitude.to_bytes(4, signed=True)
            + (round(self.elevation * 10) + 4096).to_bytes(2)
        )


@dataclass(frozen=True, slots=True)
class Circle:
    """The region of a roadside station."""

    latitude: float
    longitude: float
    radius: int  # metres

    def __post_init__(self) -> None:
        Location(self.latitude, self.longitude)
        if not 1 <= self.radius <= 0xFFFF:
            raise Refusal(Code.MALFORMED, f"the radius is {self.radius}, not 1 to 65,535 metres")

    @classmethod
    def parse(cls, text: str) -> "Circle":
        """LAT,LON,METRES. With semicolons or spaces between them, they may have decimal commas."""
        plain = re.sub(r"°|\s*m$", "", text.strip().strip("()").replace("\u2212", "-").lower())
        for separator in (r"\s*;\s*", r",\s+|\s+", r"\s*,\s*"):
            parts = [part.replace(",", ".") for part in re.split(separator, plain)]
            if len(parts) == 3 and all(re.fullmatch(r"[-+]?\d{1,9}(\.\d+)?", x) for x in parts):
                latitude, longitude, radius = map(float, parts)
                if re.fullmatch(r"\d+(\.0{1,2})?", parts[2]):  # 1.500 may mean either
                    longitude = round(longitude, 7) + 0.0
                    east = 180.0 if longitude == -180 else longitude
                    return cls(round(latitude, 7) + 0.0, east, int(radius))
        detail = "is not a region such as 59.35,18.07,500: latitude, longitude and whole metres"
        raise Refusal(Code.MALFORMED, f"{text[:60]!r} {detail}")

    @property
    def place(self) -> Place:
        centre = {"latitude": self.latitude, "longitude": self.longitude}
        return {"centre": centre, "radius_metres": self.radius}

    def encode(self) -> bytes:
        centre = Location(self.latitude, self.longitude).encode()[:8]
        return oer.tag(0) + centre + self.radius.to_bytes(2)

    def __str__(self) -> str:
        degrees = (f"{x:.7f}".rstrip("0").rstrip(".") for x in (self.latitude, self.longitude))
        return f"{','.join(degrees)},{self.radius}"


class Bounds(NamedTuple):
    """The regions of a signer and of those above it, each with the name of its certificate."""

    regions: tuple[tuple[str, Place], ...]
    doubts: tuple[str, ...]

    @classmethod
    def of(cls, chain: Iterable[tuple[object, Place | None]]) -> "Bounds | None":
        """None if none has a region. One that is not inside its issuer's is refused."""
        regions, doubts = tuple((str(name), place) for name, place in chain if place), []
        for (name, inner), (issuer, outer) in pairwise(regions):
            if (inside := geometry.covers(outer, inner)) is False:
                detail = f"the region of {name} is not inside that of {issuer}"
                raise Refusal(Code.NOT_PERMITTED, detail)
            if inside is None:
                doubts.append(f"the region of {name} cannot be compared with that of {issuer}")
        return cls(regions, tuple(doubts)) if regions else None

    @property
    def narrowest(self) -> Place:
        return self.regions[0][1]

    def judge(self, location: Place | None) -> str:
        """Refuses a location outside. Returns what could not be judged, or ""."""
        doubts, point = list(self.doubts), location and geometry.point_of(location)
        if not point:
            doubts.append(f"{self.regions[0][0]} has a region, and the message has no location")
        for name, region in self.regions if point else ():
            if point and (inside := geometry.contains(region, point)) is False:
                detail = f"the message is from {point[0]},{point[1]}, outside the region of {name}"
                raise Refusal(Code.NOT_PERMITTED, detail)
            if inside is None:
                why = "names countries" if "countries" in region else "is too large"
                doubts.append(f"the region of {name} {why}, so no location is checked against it")
        return "; ".join(doubts)


def read_location(reader: Reader) -> Place:
    """In degrees."""
    return {name: reader.fixed(4, signed=True) / 1e7 for name in ("latitude", "longitude")}


def read_region(reader: Reader) -> Place:
    match reader.choice(4, "region"):
        case 0:
            return {"centre": read_location(reader), "radius_metres": reader.fixed(2)}
        case 1:
            return {"rectangles": list(reader.items(_read_rectangle))}
        case 2:
            return {"polygon": list(reader.items(read_location))}
        case _:
            return {"countries": list(reader.items(_read_country))}


def _read_rectangle(reader: Reader) -> Place:
    return {"north_west": read_location(reader), "south_east": read_location(reader)}


def _read_country(reader: Reader) -> Place:
    kind = reader.choice(3, "identified region")
    country: Place = {"country": reader.fixed(2)}
    if kind == 1:
        country["regions"] = list(reader.items(Reader.byte))
    elif kind == 2:
        country["regions"] = list(reader.items(_read_subregions))
    return country


def _read_subregions(reader: Reader) -> Place:
    return {"region": reader.byte(), "subregions": list(reader.items(lambda r: r.fixed(2)))}
