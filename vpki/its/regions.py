"""Places, read into plain values. They are shown to the user and not enforced."""

from vpki.its.oer import Reader

Place = dict[str, object]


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
