"""A wrong clock destroys nothing, is named, and leaves no harm behind once it is put right."""

import pytest

from authority.admission import token_buckets
from authority.issuance import domains
from authority.models import PublishedCrl
from obu import Code
from tests.obu.rig import Drive, assert_covers, refusal
from tests.obu.test_fetching import busy_until
from tests.obu.test_messages import both_formats, evict
from vpki.period import DAY
from vpki.policy import Policy


def put_right(fleet, seconds):
    """All clocks. The servers' own recovery is not what is tested here."""
    fleet.set_all_clocks(-seconds)
    PublishedCrl.objects.update(this_update=fleet.world.now - 600)
    fleet.world.run_tasks("publish_crls")
    token_buckets._memory = token_buckets._Memory()


@pytest.mark.parametrize("offline", [False, True])
@pytest.mark.parametrize("error", [300, 2 * DAY, 4000 * DAY])
def test_a_clock_that_is_ahead_erases_no_key(fleet, error, offline):
    obu = fleet.supplied(on_disk=True)
    held, ltc = obu.pseudonyms(), obu.ltc
    fleet.clock_error = error
    if offline:
        fleet.world.transport.down = {x.name for x in fleet.world.directory.with_role(None)}
    obu = fleet.reopen()
    obu.run(Drive(fleet.world, 3))
    assert obu.delete_expired() == 0
    fleet.clock_error = 0
    obu = fleet.reopen()
    assert (obu.pseudonyms(), obu.ltc) == (held, ltc)
    assert obu.verify(obu.sign(b"x")).payload == b"x"


def test_time_that_passes_offline_erases_keys(fleet):
    obu = fleet.supplied()
    fleet.world.transport.down = {x.name for x in fleet.world.directory.with_role(None)}
    obu.run(Drive(fleet.world, 185))
    assert len(obu.pseudonyms()) == 7


def test_after_a_night_keys_are_erased_once_an_authority_has_told_the_time(fleet):
    fleet.supplied(on_disk=True)
    fleet.world.wait(DAY // 2)
    fleet.world.transport.down = {x.name for x in fleet.world.directory.with_role(None)}
    assert fleet.reopen().delete_expired() == 0
    fleet.world.transport.down = set()
    assert fleet.reopen().delete_expired() == 10


@pytest.mark.parametrize("error", [2 * DAY, 1000, -1000, "1970"])
def test_run_works_within_a_minute_of_its_clock_being_put_right(fleet, error, caplog):
    world, obu = fleet.world, fleet.enrolled()
    fleet.clock_error, right = -world.now if error == "1970" else error, world.now + 200

    def look():
        if world.now >= right:
            fleet.clock_error = 0

    obu.run(Drive(world, 260, look))
    assert "this unit's clock shows" in caplog.text
    assert not obu.verify(obu.sign(b"x")).crl_stale


def test_a_ticket_is_not_planned_by_a_wrong_clock(empty_fleet):
    fleet = empty_fleet
    fleet.world.populate(Policy("P2"))
    obu, fleet.clock_error = fleet.enrolled(), 200
    assert refusal(obu.fetch, fleet.next(600, after=200)).code == Code.CLOCK_SKEW
    fleet.clock_error = 0
    assert_covers(obu.fetch(fleet.next(600)), fleet.next(600))


def test_at_1970_every_call_names_the_clock(fleet):
    message, obu = fleet.supplied().sign(b"x"), fleet.supplied()
    new, (_, token) = fleet.create(), fleet.world.register()
    fleet.clock_error = 100 - fleet.world.now
    calls = [
        lambda: new.enrol(token),
        obu.renew,
        obu.update_crls,
        lambda: obu.fetch(fleet.next(1200)),
        lambda: obu.sign(b"x"),
        lambda: obu.verify(message),
        lambda: obu.report(message),
        lambda: obu.check_status(obu.pseudonyms()),
    ]
    for call in calls:
        assert "clock shows 1970-01-01" in str(refusal(call))
    assert "clock shows 1970-01-01" in obu.status()["problems"][0]
    assert len(obu.status()["crls"]) == 2


def test_a_pause_is_not_prolonged_by_a_clock_that_goes_back(fleet):
    obu, trip = fleet.enrolled(), fleet.next(600)
    busy_until(fleet, 50)
    fleet.clock_error = 25
    assert refusal(obu.fetch, trip).code == Code.RATE_LIMITED
    fleet.clock_error = -25
    fleet.world.wait(50)
    assert len(obu.fetch(trip)) == 10


@pytest.mark.parametrize("pieces", [False, True])
@both_formats
def test_what_was_stored_while_all_clocks_were_ahead_bars_nothing(fleet, domain, pieces):
    world, sender, obu = fleet.world, fleet.supplied(domain), fleet.enrolled(on_disk=True)
    fleet.set_all_clocks(DAY // 2)
    world.run_tasks("publish_crls")
    obu.update_crls(pieces=pieces)
    put_right(fleet, DAY // 2)
    obu = fleet.reopen()
    assert obu.status()["directory"]["stale"]
    assert obu.verify(sender.sign(b"x")).crl_stale
    evict(fleet, sender)
    assert not any(state.stale for state in obu.update_crls(pieces=pieces))
    assert refusal(obu.verify, sender.sign(b"x")).code == Code.REVOKED
    assert len(obu.fetch(fleet.next(600))) == 10
    assert obu.status()["problems"] == []
    fleet.clock_error = 1000  # and the time that it was once told erases nothing
    assert obu.delete_expired() == 0


def test_an_ltc_renewed_while_all_clocks_were_ahead_does_not_strand_the_unit(fleet):
    world = fleet.world
    domains.change_periods(domains.find_domain("north"), "test", world.now, None, DAY)
    obu = fleet.enrolled()
    first = obu.ltc
    fleet.set_all_clocks(DAY * 8 // 10)
    obu.run(Drive(world, 10), stock=0)
    assert obu.ltc != first
    put_right(fleet, DAY * 8 // 10)
    obu.run(Drive(world, 10), stock=0)
    assert obu.ltc == first
    assert obu.current()
