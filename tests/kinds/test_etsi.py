"""Kinds by ETSI's protocol."""

import pytest

from tests.etsi.rig import AA, EA, EtsiEndpoint
from tests.fleet.calling import secmace
from tests.kinds.road import JUNCTION, Road
from vpki.its.regions import Circle
from vpki.kinds.presets import PRESETS
from vpki.period import DAY
from vpki.profile import Permission

DENIED = (12, 25)  # by the AA, and by the EA
ALL_ROLES = Permission(36, bytes.fromhex("01fffc"))


@pytest.fixture
def endpoint(empty_fleet):
    endpoint, world = EtsiEndpoint(empty_fleet.world).populate(), empty_fleet.world
    for kind in ("emergency", "roadside"):
        secmace("kind", "set", kind, "--at", EA, AA)
    world.wait(Road(empty_fleet).roll(AA) - world.now)
    world.run_tasks("refresh_directory")
    return endpoint


def station(endpoint, *options):
    made = endpoint.station()
    if options:
        secmace("vehicle", "edit", made.record, *options)
    return made


def granted(endpoint, by, *psids):
    code, ticket = endpoint.authorize(by, psids=psids)
    assert code == 0
    return tuple(Permission(each.psid, each.bitmap) for each in ticket.permissions[:-1])


def test_a_station_gets_a_whole_profile_and_never_what_it_wrote(endpoint):
    car, ambulance = station(endpoint), station(endpoint, "--kind", "emergency")
    ordinary, emergency = (PRESETS[name].permissions for name in ("ordinary", "emergency"))
    assert granted(endpoint, ambulance, 36, 37) == granted(endpoint, car, ALL_ROLES) == ordinary
    assert granted(endpoint, ambulance, 140) == granted(endpoint, ambulance, ALL_ROLES) == emergency


@pytest.mark.parametrize("psids", [(36, 141), (36, 137), (140,), (36, 639)])
def test_a_psid_that_its_kind_lacks_is_denied_and_costs_no_slot(endpoint, psids):
    car = station(endpoint)
    assert endpoint.authorize(car, psids=psids)[0] in DENIED
    assert endpoint.slot(car) == (0, 60)


def test_an_aa_can_go_on_leaving_such_a_psid_out(endpoint):
    secmace("etsi_permissions", "some")
    assert granted(endpoint, station(endpoint), 36, 141, 137) == PRESETS["ordinary"].permissions


def test_a_roadside_station_gets_days_and_its_region(endpoint):
    light = station(endpoint, "--kind", "roadside", "--region", JUNCTION)
    code, ticket = endpoint.authorize(light, psids=(137, 138))
    assert (code, ticket.region) == (0, Circle.parse(JUNCTION).place)
    assert (ticket.validity.start, ticket.validity.period.length) == (endpoint.world.now, 3 * DAY)
    assert endpoint.authorize(light, psids=(137,))[0] == 26  # it has enough
    assert endpoint.world.run_case(ticket.encoded).state == "done"


def test_a_foreign_aa_takes_a_kind_only_once_it_is_mapped(endpoint):
    endpoint.add_ea("west")
    endpoint.world.trust_each_other("ltca-west", AA)
    secmace("kind", "set", "ambulance", "--permission", "cam:emergency", "--at", "ltca-west")
    visitor = endpoint.station(ea="ltca-west")
    secmace("vehicle", "edit", visitor.record, "--ltca", "ltca-west", "--kind", "ambulance")
    assert endpoint.authorize(visitor, psids=(36, 140))[0] in DENIED
    secmace("kind", "take", "ambulance", "--from", "west", "--as", "emergency", "--at", AA)
    assert granted(endpoint, visitor, 36, 140) == PRESETS["emergency"].permissions
