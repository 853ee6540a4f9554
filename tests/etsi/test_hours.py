"""Some stations read a ticket's duration only in hours."""

import pytest

from obu import Obu, Period
from tests.etsi.rig import AA, EA, EtsiEndpoint
from tests.its.foreign import Schema
from tests.revocation.probes import secmace
from vpki.its.messages import sign_data
from vpki.policy import Policy


@pytest.fixture
def hourly(empty_world):
    return EtsiEndpoint(empty_world).populate(Policy("P3", 7200, 7200))


def duration(encoded):
    Schema.Certificate.from_coer(encoded)
    return Schema.Certificate()["toBeSigned"]["validityPeriod"]["duration"]


def unit_of(world):
    return Obu.create(None, world.root_der, world.url(EA), transport=world.transport)


def test_whole_hours_are_hours_and_what_is_stored_comes_back_as_it_was(hourly):
    world, station, issued = hourly.world, hourly.station(), []
    for unit, expected in (("hours", 2), ("seconds", 7200), ("hours", 2)):
        if issued:
            secmace("etsi_durations", unit)
        request = station.authorization(world.now)
        issued.append((request, hourly.send(AA, request).certificate.encoded))
        assert duration(issued[-1][1]) == (unit, expected)
        assert all(hourly.send(AA, x).certificate.encoded == ticket for x, ticket in issued)
    with unit_of(world) as unit:
        request, ticket = issued[0]
        unit.directory()
        assert unit.verify(sign_data(b"", 36, world.now, ticket, request.key)).pca == AA
    world.wait(86_400)
    world.run_tasks("archive_records")
    for _, ticket in issued[:2]:
        assert world.run_case(ticket, "identify").vehicle_id == station.record.identifier


def test_our_own_units_still_get_seconds_which_released_ones_need(hourly):
    world = hourly.world
    with unit_of(world) as unit:
        unit.enrol(world.register("east")[1])
        [pseudonym] = unit.fetch(Period(world.now, world.now + 1))
    assert duration(pseudonym.encoded) == ("seconds", 7200)


def test_a_lifetime_of_less_stays_in_seconds(endpoint):
    assert duration(endpoint.authorize(endpoint.station()).certificate.encoded) == ("seconds", 60)
