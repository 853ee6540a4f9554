"""Widening and narrowing a station."""

import pytest
from django.core.management import CommandError

from authority.issuance import freeze
from authority.models import AuditEntry
from ltca.eviction import signed_list
from operations.backups import recovering, taking_back
from tests.fleet.calling import secmace
from tests.kinds.road import kinds_of
from tests.node.test_lost_hours import forgotten
from tests.obu.rig import Drive, Killed, assert_covers, refusal
from tests.revocation.probes import states
from vehicles import proposals
from vehicles.models import Proposal, Vehicle
from vpki.errors import Code, Refusal
from vpki.period import DAY, Period, show_time


def stored(unit):
    vehicle = Vehicle.objects.get(pk=unit.record.pk)
    return vehicle.kind, vehicle.region, vehicle.status


def test_a_unit_learns_its_wider_kind_by_itself(road):
    unit = road.supplied()
    road.edit(unit, "--kind", "emergency")
    # It asks twice, each time at a random moment before the pseudonyms that it holds run out.
    unit.run(Drive(road.world, 599), stock=600)
    assert_covers(unit.pseudonyms(), road.fleet.next(600))
    assert kinds_of(unit)[-10:] == ["emergency"] * 10
    assert unit.status()["kind"] == "emergency"
    assert states(road.world, unit.pseudonyms()) == {"good"}


def test_narrowing_revokes_the_stock_that_says_more_in_every_domain_and_nothing_else(road):
    secmace("kind", "take", "emergency", "--from", "south", "--at", "ltca-north")
    unit, fleet = road.station("emergency"), road.fleet
    plain = unit.fetch(fleet.next(600), kind="ordinary")
    special, abroad = unit.fetch(fleet.next(1200)), unit.fetch(fleet.next(1800), domain="north")
    road.edit(unit, "--kind", "ordinary")
    for _ in range(2):
        road.world.run_tasks("follow_evictions")
    found = [states(road.world, each) for each in (plain, special, abroad)]
    assert found == [{"good"}, {"revoked"}, {"revoked"}]
    unit.fetch(fleet.next(600, 1800))
    assert (kinds_of(unit)[-1], stored(unit)) == ("ordinary", ("ordinary", "", "active"))


def test_a_narrowed_unit_is_told_how_to_learn_that_all_its_stock_is_revoked(road):
    unit, stock = road.station("emergency"), road.fleet.next(10_800)
    unit.fetch(stock)
    road.edit(unit, "--kind", "ordinary")
    for task in ("follow_evictions", "publish_crls"):
        road.world.run_tasks(task)
    unit.update_crls(pieces=True)
    assert unit.pseudonyms() and "`secmace-obu crl`" in refusal(unit.sign, b"").detail
    unit.update_crls()
    assert f"revoked until {show_time(stock.end)}" in refusal(unit.sign, b"").detail


@pytest.mark.parametrize("path", ["/v1/ticket-batches", "/v1/pseudonyms"])
@pytest.mark.parametrize("how", ["fetch", "run"])
def test_a_stock_that_is_cut_and_then_narrowed_is_given_up_and_said_to_be_revoked(road, path, how):
    unit, fleet, network = road.station("emergency"), road.fleet, road.fleet.network
    revoked, after = fleet.next(3600, 7200), fleet.next(600, 10_800)

    def cut(send):
        if network.count("/v1/ticket-batches"):
            if path == "/v1/ticket-batches":
                send()
            raise Killed
        return send()

    network.meddle[path] = cut
    with pytest.raises(Killed):
        unit.fetch(Period(revoked.start - 600, revoked.end))
    network.meddle.clear()
    road.edit(unit, "--kind", "ordinary")
    road.world.run_tasks("follow_evictions")
    if how == "run":
        unit.run(Drive(road.world, 1200), stock=10_800)
        assert not [x for x in unit.status()["orders"] if x["start"] in revoked]
    error = refusal(unit.fetch, Period(revoked.start, after.end))
    assert (error.code, error.periods) == (Code.REVOKED, [revoked])
    assert f"revoked until {show_time(revoked.end)}" in str(error)
    assert "new enrolment token" not in str(error)
    assert not unit.fetch(after)


@pytest.mark.parametrize(
    ("region", "state"),
    [
        ("48.137,11.575,900", "good"),
        ("48.137,11.575,100", "revoked"),
        ("48.2,11.575,900", "revoked"),
    ],
)
def test_a_region_that_no_longer_holds_the_old_one_revokes(road, region, state):
    light = road.supplied("roadside")
    road.edit(light, "--region", region)
    road.world.run_tasks("follow_evictions")
    assert states(road.world, light.pseudonyms()) == {state}
    assert stored(light) == ("roadside", region, "active")


def test_widening_takes_two_operators_and_narrowing_one(road):
    secmace("set_policy", "south", "--revocation-operators", "2")
    unit, ltca = road.station("emergency"), road.world.authority("ltca-south")
    assert (stored(unit)[0], unit.status()["kind"]) == ("ordinary", "ordinary")
    second = road.world.operator("second", "ltca-operator", at="ltca-south")
    proposals.approve(ltca, Proposal.objects.get(), second, road.world.now)
    unit.fetch(road.fleet.next(600))
    assert set(kinds_of(unit)) == {"emergency"}

    assert road.edit(unit, "--kind", "roadworks")["proposals"][0]["action"] == "kind"
    waiting = Proposal.objects.get(state="waiting")
    assert road.edit(unit, "--kind", "ordinary")["proposals"] == []
    with pytest.raises(Refusal, match="has lapsed"):
        proposals.approve(ltca, waiting, second, road.world.now)
    assert stored(unit)[0] == "ordinary"


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--kind", "tank"], "has no kind tank"),
        (["--kind", "roadside"], "needs a region"),
        (["--kind", "emergency", "--region", "1,2,3"], "would mark"),
        (["--region", "1,2,3"], "would mark"),
        (["--kind", "roadside", "--region", "-100,2,3"], "latitude is -100"),
    ],
)
def test_a_wrong_kind_or_region_registers_nothing(road, options, words):
    with pytest.raises(CommandError, match=words):
        secmace("vehicle", "register", "X", "--ltca", "ltca-south", *options)
    assert not Vehicle.objects.exists()


def test_a_kind_that_stations_have_is_neither_removed_nor_made_public(road):
    road.station("emergency")
    for change in (["remove", "emergency"], ["set", "emergency", "--days", "2"]):
        with pytest.raises(CommandError, match="STATION1 is of the kind emergency"):
            secmace("kind", *change, "--at", "ltca-south")


def test_refusing_a_misspelt_kind_does_not_pass_for_done(road):
    where = "--from", "south", "--at", "pca-its"
    with pytest.raises(CommandError, match="ltca-south has no kind emergancy"):
        secmace("kind", "refuse", "emergancy", *where)
    secmace("kind", "remove", "roadworks", "--at", "ltca-south")
    secmace("kind", "refuse", "roadworks", *where)  # the PCA still has it


def test_the_log_says_what_a_refused_kind_had_counted_as_by_default(road):
    secmace("kind", "refuse", "roadworks", "--from", "south", "--at", "pca-its")
    said = AuditEntry.objects.get(action="kind-mapped").detail
    assert said == "roadworks counts as no kind, and did as roadworks"


def test_narrowing_by_a_clock_that_is_ahead_is_done_again(road):
    unit = road.supplied("emergency")
    road.world.jump(3 * 3600)
    road.edit(unit, "--kind", "ordinary")
    road.world.jump(-3 * 3600)
    road.world.run_tasks()
    road.world.run_tasks()
    assert states(road.world, unit.pseudonyms()) == {"revoked"}


def test_after_going_back_a_narrowed_station_is_narrowed_again_and_not_evicted(road):
    unit, world = road.supplied("emergency"), road.world
    with forgotten():
        road.edit(unit, "--kind", "ordinary")
        listed = signed_list(world.authority("ltca-south"), world.now).encode()
    taking_back.take(listed, "a peer", world.now, taking_back.Outcome())
    world.run_tasks("follow_evictions")
    assert (stored(unit), states(world, unit.pseudonyms())) == (
        ("ordinary", "", "active"),
        {"revoked"},
    )


def test_after_going_back_a_pca_has_the_kinds_that_it_had_signed(road):
    world = road.world
    with forgotten():
        world.wait(10)
        secmace("kind", "set", "police", "--permission", "cam:emergency", "--at", "pca-its")
        secmace("kind", "remove", "roadworks", "--at", "pca-its")
        secmace("kind", "close", "police", "--at", "pca-its")
        signed = world.authority("pca-its").entry
    recovering.begin(world.now - 10, "test", world.now)
    taking_back.take_entry(world.authority("pca-its"), signed.jws, world.now)
    now = world.authority("pca-its").entry.claims
    assert (now.kinds, now.profile, now.closed) == (
        signed.claims.kinds,
        signed.claims.profile,
        True,
    )
    assert set(now.peers) == set(signed.claims.peers)


def test_the_freeze_outlasts_a_forgotten_traffic_light_and_a_new_policy_does_not_wait_for_it(road):
    light, world = road.supplied("roadside"), road.world
    assert secmace("set_policy", "south", "--tau", "120")["since"] <= world.now + 2 * 3600
    freeze.freeze_after_restore("test", world.now, world.now - 10)
    assert world.authority("ltca-south").record.refuses_before >= light.current().period.end + DAY
