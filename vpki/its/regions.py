"""Places. They are written and shown to the user, and not enforced."""

from dataclasses import dataclass

from vpki.errors import Code, Refusal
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

    def encode(self) -> bytes:
        longitude = round(self.longitude * 1e7)
        if longitude == -1_800_000_000:  # the standard has only the eastern name of this meridian
            longitude = -longitude
        return (
            round(self.latitude * 1e7).to_bytes(4, signed=True)
            + longitude.to_bytes(4, signed=True)
            + (round(self.elevation * 10) + 4096).to_bytes(2)
        )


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
