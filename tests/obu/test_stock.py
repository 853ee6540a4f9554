"""Stock that outlasts an outage, and whose timing tells the authorities nothing."""

import json
import random
import time
from itertools import pairwise

import pytest

from obu import Code, Period, Uncovered
from obu.supply.agenda import Agenda
from tests.obu.rig import Drive, assert_covers, refusal, times_of
from vpki.keys import jws
from vpki.period import DAY
from vpki.policy import KINDS, Policy
from vpki.protocol.tickets import Ticket

HOUR = 3600


@pytest.fixture
def sleeping(empty_fleet, monkeypatch):
    monkeypatch.setattr(time, "sleep", lambda seconds: empty_fleet.world.wait(-int(-seconds // 1)))


def spent_starts(fleet):
    bodies = [
        json.loads(k["body"]) for _, path, k in fleet.network.sent if path == "/v1/pseudonyms"
    ]
    return [jws.read(body["ticket"], Ticket).unverified.start for body in bodies]


def ahead(fleet, obu):
    return (obu.status()["supplied_until"] or 0) - fleet.world.now


@pytest.mark.parametrize(
    ("kind", "domain"), [*((kind, "north") for kind in KINDS), ("P2", "south"), ("P3", "south")]
)
def test_run_builds_up_an_hour_and_then_never_has_less(empty_fleet, kind, domain):
    fleet = empty_fleet
    fleet.world.populate(Policy(kind), Policy("P3", 300)).wait(77)
    obu, began, seen = fleet.enrolled(), fleet.world.now, []

    def look():
        assert obu.current()
        if fleet.world.now > began + 1000:
            seen.append(ahead(fleet, obu))

    obu.run(Drive(fleet.world, 2000, look), domain=domain)
    assert HOUR <= min(seen) <= max(seen) <= HOUR + 2 * 600


def test_run_gets_the_present_first_and_the_rest_apart_and_out_of_order(fleet):
    obu, began, times = fleet.enrolled(), fleet.world.now, times_of(fleet, "/v1/pseudonyms")
    obu.run(Drive(fleet.world, 500), stock=2 * HOUR)
    starts = spent_starts(fleet)
    assert (times[0], starts[0]) == (began, began)
    assert starts != sorted(starts)
    assert sorted(starts)[:13] == list(range(began, began + 13 * 600, 600))
    assert min(later - earlier for earlier, later in pairwise(times)) >= 5


def test_stock_stops_at_what_the_policy_allows(empty_fleet, caplog):
    fleet = empty_fleet
    fleet.world.populate(Policy(max_advance=1800))
    obu = fleet.enrolled()
    obu.run(Drive(fleet.world, 1000), stock=DAY)
    assert 1200 <= ahead(fleet, obu) <= 2400
    assert caplog.text.count("allows a stock of 1200 s") == 1
    assert "Cannot get" not in caplog.text
    assert refusal(obu.run, Drive(fleet.world, 1), stock=-1).code == Code.MALFORMED


def test_stock_carries_a_vehicle_through_a_tunnel_and_is_not_made_up_in_a_row(fleet, monkeypatch):
    world, obu = fleet.world, fleet.enrolled()
    began, times = world.now, times_of(fleet, "/v1/pseudonyms")
    step = Agenda.step

    def unluckily(agenda):
        """One ticket's moment comes just after the overdue one's."""
        overdue = {errand.moment < world.now - 2 for errand in agenda._due(world.now)} == {True}
        if overdue and world.now >= began + 3400 > times[-1]:
            max(agenda._errands.values(), key=lambda e: e.order.period).moment = world.now + 1
        return step(agenda)

    monkeypatch.setattr(Agenda, "step", unluckily)

    def look():
        assert obu.current()
        inside = began + 600 <= world.now < began + 3400
        world.transport.down = (
            {x.name for x in world.directory.with_role(None)} if inside else set()
        )

    obu.run(Drive(world, 4000, look))
    after = [moment for moment in times if moment >= began + 3400]
    assert len(after) >= 5
    assert min(later - earlier for earlier, later in pairwise(after)) >= 5
    assert ahead(fleet, obu) >= HOUR


def test_a_late_retry_at_a_pca_does_not_move_the_next_request_to_the_ltca(fleet, monkeypatch):
    """Or the LTCA could tell when the PCA that a vehicle has chosen is down."""
    world, obu, step, kept = fleet.world, fleet.enrolled(), Agenda.step, []

    def retry_just_before_a_request(agenda):
        errands = list(agenda._errands.values())
        held = [errand for errand in errands if errand.order.ticket]
        at_home = [errand for errand in errands if not errand.order.ticket]
        if kept or not (held and at_home):
            return step(agenda)
        for errand in at_home:
            errand.moment = world.now + 4
        held[0].moment = world.now - 3
        agenda._pauses.clear()
        failure = step(agenda)
        kept.extend(errand.moment == world.now + 4 for errand in at_home)
        return failure

    obu.fetch(fleet.next(600))
    monkeypatch.setattr(Agenda, "step", retry_just_before_a_request)
    world.transport.down = {"pca-north"}
    stop = Drive(world, HOUR)
    stop.is_set = lambda: bool(kept) or Drive.is_set(stop)
    obu.run(stop)
    assert kept and all(kept)


@pytest.mark.usefixtures("sleeping")
@pytest.mark.parametrize("domain", ["north", "south"])
@pytest.mark.parametrize("kind", KINDS)
def test_a_spread_fetch_covers_the_trip_within_its_time(empty_fleet, kind, domain):
    fleet = empty_fleet
    fleet.world.populate(Policy(kind), Policy("P3", 300))
    obu, began, trip = fleet.enrolled(), fleet.world.now, fleet.next(HOUR)
    got = obu.fetch(trip, domain=domain, spread=900)
    assert got == obu.pseudonyms()
    assert_covers(got, trip)
    assert fleet.world.now <= began + 900


@pytest.mark.usefixtures("sleeping")
def test_a_spread_fetch_has_each_ticket_in_time_and_in_no_order(fleet):
    obu, times = fleet.enrolled(), times_of(fleet, "/v1/pseudonyms")
    obu.fetch(fleet.next(2 * HOUR), spread=HOUR)
    starts = spent_starts(fleet)
    assert starts != sorted(starts)
    assert all(moment <= start for moment, start in zip(times, starts, strict=True))
    assert times[-1] - times[0] > 600
    assert refusal(obu.fetch, fleet.next(60), spread=float("nan")).code == Code.MALFORMED


@pytest.mark.usefixtures("sleeping")
def test_when_the_ltca_is_asked_does_not_depend_on_how_long_spending_takes(fleet, monkeypatch):
    def moments(domain, delay):
        monkeypatch.setattr("obu.supply.agenda._RANDOM", random.Random(7))
        monkeypatch.setattr(Agenda, "_run", run_without_touching_the_dice)
        obu, began, times = fleet.enrolled(), fleet.world.now, times_of(fleet, "/v1/tickets")
        fleet.network.meddle["/v1/exchanges"] = lambda send: fleet.world.wait(delay) or send()
        obu.fetch(Period(began + 1200, began + 1200 + HOUR), domain=domain, spread=590)
        fleet.world.wait(began + 600 - fleet.world.now)
        return [moment - began for moment in times]

    run = Agenda._run

    def run_without_touching_the_dice(agenda, errand):
        with monkeypatch.context() as patch:
            patch.setattr("obu.supply.agenda._RANDOM", random.Random())
            return run(agenda, errand)

    assert moments("north", 0) == moments("south", 7)


def test_a_fetch_past_the_policy_gets_what_is_allowed_and_names_the_rest(empty_fleet):
    fleet = empty_fleet
    fleet.world.populate(Policy(max_advance=HOUR))
    obu = fleet.enrolled()
    with pytest.raises(Uncovered, match="at most 3600 s ahead") as caught:
        obu.fetch(fleet.next(2 * HOUR))
    assert caught.value.periods == [fleet.next(3000, after=4200)]
    assert caught.value.got == obu.pseudonyms()
    assert_covers(obu.pseudonyms(), fleet.next(4200))
