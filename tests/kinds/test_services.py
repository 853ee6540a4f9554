import pytest

from tests.its.pki import refused
from vpki.errors import Code
from vpki.its.regions import Circle
from vpki.kinds.presets import PRESETS, kind_name, likely_kind
from vpki.kinds.services import REGISTERED_PSIDS, read_permission, show_permission

# From EN 302 637-2, table 4, and what Europe's trust list grants.
SSPS = {
    "cam": (36, "010000"),
    "cam:tolling-zone": (36, "018000"),
    "cam:public-transport": (36, "014000"),
    "cam:special-transport+dangerous-goods": (36, "013000"),
    "cam:roadwork+closed-lanes": (36, "010880"),
    "cam:rescue+emergency+right-of-way+free-crossing": (36, "010660"),
    "cam:safety-car+no-passing+no-passing-for-trucks+speed-limit": (36, "01011c"),
    "denm": (37, "01901a25"),
    "denm:roadworks+emergency-vehicle": (37, "01b01a35"),
    "spatem": (137, "01e0"),
    "mapem": (138, "01c0"),
    "srem:emergency": (140, "02820000"),
    "srem:military": (140, "02800020"),
    "gn-mgmt": (141, None),
    "ssem": (637, "01"),
    "cam:010003": (36, "010003"),
    "36": (36, None),
    "16417:0102": (16417, "0102"),
}


@pytest.mark.parametrize("text", SSPS)
def test_a_name_gives_the_bits_of_the_standard_and_back(text):
    permission = read_permission(f" {text.upper()} ")
    assert (permission.psid, permission.ssp and permission.ssp.hex()) == SSPS[text]
    assert show_permission(permission) == text


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("cam:emergancy", "did you mean emergency"),
        ("spatm", "did you mean spatem"),
        ("bsm:police", "bsm has no roles"),
        ("", "not a service"),
        ("-5", "from 0 to 0x1020407F"),
        ("99999999999:01", "from 0 to 0x1020407F"),
        ("16417:" + "01" * 32, "at most 31 bytes"),
    ],
)
def test_a_wrong_name_is_refused_with_the_right_one(text, words):
    with refused(Code.MALFORMED, words):
        read_permission(text)


def test_each_preset_is_known_by_its_permissions_and_a_new_root_allows_it():
    assert [likely_kind(kind.permissions) for kind in PRESETS.values()] == list(PRESETS)
    assert {p.psid for kind in PRESETS.values() for p in kind.permissions} < set(REGISTERED_PSIDS)
    assert {256, 622, 623, 624}.isdisjoint(REGISTERED_PSIDS)
    assert kind_name(" Public_Transport ") == "public-transport"


@pytest.mark.parametrize(
    "text",
    [
        "-33.9,18.4,500",
        " -33.90, 18.40, 500 m",
        "-33,9;18,4;500",
        "-33,9 18,4 500",
        "-33,9, 18,4, 500",
        "(\u221233.9°, +18.4°, 500.0)",
    ],
)
def test_a_region_is_read_as_people_write_it(text):
    assert Circle.parse(text) == Circle(-33.9, 18.4, 500)
    assert str(Circle.parse(text)) == "-33.9,18.4,500"


@pytest.mark.parametrize(
    "text",
    [
        "",
        "1,2",
        "1,2,3,4",
        "91,0,5",
        "0,181,5",
        "0,0,0",
        "0,0,65536",
        "nan,0,5",
        "1,2,1.500",
        "1,2,-5",
    ],
)
def test_a_region_that_cannot_be_written_is_refused(text):
    with refused(Code.MALFORMED):
        Circle.parse(text)
