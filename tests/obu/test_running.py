"""The long-running mode, on a clock that jumps whenever it would sleep."""

import pytest

from authority.issuance import domains
from obu import Code
from tests.obu.rig import Drive, refusal, times_of
from vpki.period import DAY
from vpki.policy import KINDS, Policy


@pytest.mark.parametrize("domain", ["north", "south"])
@pytest.mark.parametrize("kind", KINDS)
def test_it_never_runs_out_and_never_hoards(empty_fleet, kind, domain):
    fleet = empty_fleet
    fleet.world.populate(Policy(kind), Policy("P3", 300)).wait(77)
    obu, held = fleet.enrolled(), []

    def look():
        assert obu.current()
        assert obu.pseudonyms()[0] == obu.current()
        held.append(len(obu.pseudonyms()))

    obu.run(Drive(fleet.world, 2400, look), domain=domain, stock=0)
    assert len(held) > 400
    assert max(held) <= 20
    assert all(crl["number"] for crl in obu.status()["crls"])


def test_vehicles_refill_at_different_moments_before_the_boundary(fleet):
    obu, times = fleet.supplied(), times_of(fleet, "/v1/tickets")
    obu.run(Drive(fleet.world, 3600), stock=0)
    assert len(times) == 6
    assert len({time % 600 for time in times}) > 2
    assert max(time % 600 for time in times) <= 481


def test_it_backs_off_during_an_outage_and_then_recovers(fleet, caplog):
    world, obu, times = fleet.world, fleet.enrolled(), times_of(fleet, "/v1/pseudonyms")
    world.transport.down.add("pca-north")
    back = world.now + 300
    obu.run(Drive(world, 400, lambda: world.now >= back and world.transport.down.clear()), stock=0)
    assert 13 <= sum(time < back for time in times) <= 25  # pauses double to between 15 and 30 s
    assert "Cannot get pseudonyms" in caplog.text
    assert obu.current()


def test_it_goes_on_past_seconds_that_no_foreign_interval_covers(empty_fleet):
    fleet = empty_fleet
    fleet.world.populate(south=Policy("P3", 240))
    obu, seen = fleet.enrolled(), set()
    obu.run(Drive(fleet.world, 1200, lambda: seen.add(obu.current())), domain="south", stock=0)
    assert len(seen - {None}) == 16  # two foreign intervals in each home one


def test_it_renews_the_ltc_in_time(fleet):
    world = fleet.world
    domains.change_periods(domains.find_domain("north"), "test", world.now, None, DAY)
    obu = fleet.enrolled()
    first = obu.ltc
    for wait, renewed in ((DAY * 55 // 100, False), (DAY * 20 // 100, True)):
        world.wait(wait)
        obu.run(Drive(world, 30))
        assert (obu.ltc != first) is renewed
    assert fleet.network.count("/v1/renewals") == 1


def test_a_wrong_name_ends_the_run(fleet):
    assert (
        refusal(fleet.enrolled().run, Drive(fleet.world, 9), domain="mars").code == Code.NOT_FOUND
    )
