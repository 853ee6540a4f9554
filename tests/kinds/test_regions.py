"""Regions along a chain that another PKI has made."""

import pytest

from tests.its.foreign import chain
from tests.its.pki import NOW, refused
from vpki.errors import Code
from vpki.its.geometry import distance
from vpki.its.verification import verify_certificate, verify_message

MUNICH, LISBON, STOCKHOLM = (48.137, 11.575), (38.722, -9.139), (59.329, 18.069)


def at(point):
    return {"latitude": round(point[0] * 1e7), "longitude": round(point[1] * 1e7)}


def circle(point, radius):
    return "circularRegion", {"center": at(point), "radius": radius}


def rectangles(*corners):
    return "rectangularRegion", [{"northWest": at(a), "southEast": at(b)} for a, b in corners]


def polygon(*points):
    return "polygonalRegion", list(map(at, points))


def countries(*codes):
    return "identifiedRegion", [("countryOnly", code) for code in codes]


BAVARIA = rectangles(((50.5, 9), (47.3, 13.8)))
TRIANGLE = polygon((47, 10), (50, 11.5), (47, 13))
# A square with a slit, 70 m wide, that comes in from the north to just past Munich's latitude.
SLIT = polygon(
    (47, 10), (49, 10), (49, 11.6), (48.1, 11.6), (48.1, 11.601), (49, 11.601), (49, 13), (47, 13)
)
FIJI = rectangles(((-16, 177), (-19, -178)))


def hear(leaf=None, ca=None, root=None, place=None):
    fields = {name: {"region": x} for name, x in (("leaf", leaf), ("ca", ca), ("root", root)) if x}
    top, middle, signer = chain(**fields)
    location = place and {**at(place), "elevation": 0}
    message = signer.message(generationLocation=location)
    return verify_message(
        message, anchors=[top.encoded], certificates=[middle.encoded], now=NOW, max_age=1
    )


def test_distances_are_those_of_the_ellipsoid():
    # A degree of latitude at the equator and by the pole, and of longitude at the equator, halved.
    assert distance((0, 0), (0.5, 0)) == pytest.approx(55_287.15, abs=0.05)
    assert distance((89.5, 0), (90, 0)) == pytest.approx(55_846.98, abs=0.05)
    assert distance((0, 179.75), (0, -179.75)) == pytest.approx(55_659.75, abs=0.05)


@pytest.mark.parametrize("holder", ["leaf", "ca", "root"])
@pytest.mark.parametrize(
    ("region", "inside", "outside"),
    [
        (circle(MUNICH, 1000), (48.1459, 11.575), (48.1461, 11.575)),
        (BAVARIA, (50.5, 9), (50.5001, 9)),
        (FIJI, (-17, -179), (-17, 0)),
        (rectangles(((60, 17), (59, 19)), ((49, 11), (48, 12))), MUNICH, (55, 15)),
        (TRIANGLE, MUNICH, (49.5, 10.5)),
        (TRIANGLE, (47, 10), (-48.137, -168.425)),
        (SLIT, (48.5, 11.599), (48.5, 11.6005)),
        (polygon((-16, 179), (-16, -179), (-18, 180)), (-17, 180), (-17, 0)),
    ],
)
def test_a_message_must_be_from_inside_every_region_of_its_chain(holder, region, inside, outside):
    heard = hear(**{holder: region}, place=inside)
    assert (heard.region_unjudged, tuple(heard.location.values())) == ("", inside)
    assert heard.region
    with refused(Code.NOT_PERMITTED, "outside the region"):
        hear(**{holder: region}, place=outside)


@pytest.mark.parametrize(
    ("inner", "outer", "fits"),
    [
        (circle(MUNICH, 1000), circle(STOCKHOLM, 50_000), False),
        (circle((48.146, 11.575), 1000), circle(MUNICH, 2005), True),
        (circle((48.146, 11.575), 1000), circle(MUNICH, 1995), False),
        *((circle((90, 0), 1000), circle((89.99, x), 2100), False) for x in (0, 90, 180, -90)),
        *((circle((-90, 0), 1000), circle((-89.99, x), 2100), False) for x in (0, 180)),
        (circle((90, 0), 1000), circle((89.99, 180), 2125), True),
        (circle(MUNICH, 50_000), BAVARIA, True),
        (circle((47.5, 11.575), 50_000), BAVARIA, False),
        (circle(MUNICH, 1000), SLIT, True),
        (circle(MUNICH, 3000), SLIT, False),
        (rectangles(((48.3, 11.5), (48.2, 11.71))), SLIT, False),
        (rectangles(((48.2, 11.5), (48.1, 11.7))), circle(MUNICH, 20_000), True),
        (polygon((48, 10), (50, 11.5), (48, 13)), BAVARIA, True),
        (polygon((48, 11), (49, 11.5), (48, 12)), TRIANGLE, True),
        (TRIANGLE, polygon((48, 11), (49, 11.5), (48, 12)), False),
        (countries(276), countries(276, 752), True),
        (countries(276, 620), countries(276, 752), False),
    ],
)
@pytest.mark.parametrize("above", ["ca", "root"])
def test_a_region_must_lie_inside_the_nearest_one_above_it(inner, outer, fits, above):
    top, middle, signer = chain(leaf={"region": inner}, **{above: {"region": outer}})
    given = {"anchors": [top.encoded], "certificates": [middle.encoded], "now": NOW}
    if fits:
        assert verify_certificate(signer.encoded, **given).region_unjudged == ""
        return
    with refused(Code.NOT_PERMITTED, "is not inside that of"):
        verify_certificate(signer.encoded, **given)
    with refused(Code.NOT_PERMITTED, "is not inside that of"):
        verify_message(signer.message(), **given, max_age=1)


@pytest.mark.parametrize(
    ("regions", "place", "words"),
    [
        ({"leaf": circle(MUNICH, 1000)}, None, "has no location"),
        ({"leaf": circle(MUNICH, 1000)}, (90.0000001, 180.0000001), "has no location"),
        ({"ca": countries(752)}, LISBON, "names countries"),
        ({"leaf": circle(MUNICH, 1000), "ca": countries(752)}, MUNICH, "cannot be compared"),
        ({"leaf": countries(276), "ca": countries(65535)}, None, "cannot be compared"),
    ],
)
def test_what_cannot_be_judged_is_said(regions, place, words):
    assert words in hear(**regions, place=place).region_unjudged


def test_without_regions_there_is_nothing_to_say_and_the_kind_is_still_given():
    heard = hear(place=LISBON)
    assert (heard.region, heard.region_unjudged, heard.kind) == (None, "", "ordinary")
    assert [(each.psid, each.ssp.hex()) for each in heard.permissions] == [(36, "010000")]
