"""A PCA that is down or on hold, an RA out of reach, a key that is lost."""

import json
import time

import pytest

from authority.issuance.freeze import set_freeze
from ltca.models import Ticket
from obu import Code, Postponed, Uncovered, Unreachable
from ra.models import Report
from tests.obu.rig import Drive, assert_covers, refusal
from tests.obu.test_messages import crl_path, evict
from vpki.period import show_time
from vpki.transport import Response


def pcas(obu):
    return [entry["pca"] for entry in obu.status()["pseudonyms"][::10]]


def hold(fleet, name, seconds):
    world = fleet.world
    set_freeze(
        world.authority(name), world.now + seconds if seconds else 0, "test", "test", world.now
    )


@pytest.mark.parametrize("domain", ["north", "south"])
def test_a_pca_that_is_down_costs_one_interval_until_it_is_back(fleet, domain):
    format = "x509" if domain == "north" else "ieee1609dot2"
    fleet.add_pca("pca-other-format", domain, "x509" if domain == "south" else "ieee1609dot2")
    fleet.add_pca("pca-spare", domain, format)
    first, route = f"pca-{domain}", {"domain": domain, "pca": f"pca-{domain}"}
    fleet.enrolled(on_disk=True)
    fleet.world.transport.down.add(first)
    with pytest.raises(Postponed) as caught:
        fleet.reopen().fetch(fleet.next(1800), **route)
    assert caught.value.periods == [fleet.next(600)]
    assert isinstance(caught.value, Unreachable)
    assert f"cannot reach {first}" in fleet.reopen().status()["problems"][0]
    fleet.reopen().fetch(fleet.next(600, after=1800), **route)  # a new process knows it too
    assert pcas(fleet.reopen()) == ["pca-spare"] * 3

    fleet.world.transport.down.clear()
    fleet.reopen().fetch(fleet.next(600, after=2400), **route)
    assert pcas(fleet.reopen()) == [first, *["pca-spare"] * 3, first]


def test_naming_the_other_pca_gets_the_rest(fleet):
    obu = fleet.enrolled()
    fleet.world.transport.down.add("pca-north")
    with pytest.raises(Unreachable):
        obu.fetch(fleet.next(1800))
    assert Ticket.objects.count() == 1  # with no other of its format, nothing more is committed
    fleet.add_pca("pca-its", format="ieee1609dot2")
    with pytest.raises(Postponed):
        obu.fetch(fleet.next(1800), pca="pca-its")
    assert pcas(obu) == ["pca-its"] * 2


def test_a_pca_is_asked_if_it_is_back_before_it_gets_another_ticket(fleet):
    fleet.add_pca("pca-spare")
    obu = fleet.enrolled()
    fleet.world.transport.down.add("pca-north")
    with pytest.raises(Unreachable):
        obu.fetch(fleet.next(600))
    fleet.world.wait(600)
    obu.fetch(fleet.next(600))
    fleet.world.transport.down.clear()
    obu.fetch(fleet.next(1200))
    assert pcas(obu) == ["pca-spare", "pca-north"]


def test_run_goes_on_with_the_other_pca_and_finishes_the_order_later(fleet):
    fleet.add_pca("pca-spare")
    world, obu = fleet.world, fleet.supplied()
    world.transport.down.add("pca-north")
    obu.run(Drive(world, 490))
    (stuck,) = obu.status()["orders"]
    assert set(pcas(obu)[1:]) == {"pca-spare"}
    world.transport.down.clear()
    obu.run(Drive(world, 500))
    assert stuck not in obu.status()["orders"]
    assert_covers(obu.pseudonyms(), fleet.next(3000))


def test_a_spread_fetch_outlasts_a_short_outage_and_names_a_long_one(fleet, monkeypatch):
    world, obu = fleet.world, fleet.enrolled()
    back = world.now + 100

    def sleep(seconds):
        world.wait(-int(-seconds // 1))
        world.transport.down = {"pca-north"} if world.now < back else set()

    monkeypatch.setattr(time, "sleep", sleep)
    sleep(0)
    assert_covers(obu.fetch(fleet.next(1200, after=600), spread=300), fleet.next(900, after=600))
    back, began = world.now + 9999, world.now
    sleep(0)
    with pytest.raises(Unreachable):
        obu.fetch(fleet.next(1200, after=3600), spread=300)
    assert world.now <= began + 301
    assert len(obu.status()["orders"]) == 1


def test_no_ticket_goes_to_a_pca_on_hold(fleet):
    fleet.add_pca("pca-spare")
    hold(fleet, "pca-north", 601)
    obu = fleet.enrolled()
    obu.fetch(fleet.next(1800))
    assert pcas(obu) == ["pca-spare", "pca-spare", "pca-north"]


def test_a_hold_that_the_unit_had_not_heard_of_costs_one_interval(fleet):
    fleet.add_pca("pca-spare")
    obu = fleet.enrolled()
    hold(fleet, "pca-north", 9000)
    error = refusal(obu.fetch, fleet.next(1800))
    assert error.periods == [fleet.next(600)]
    assert "pca-north is frozen" in str(error)
    assert pcas(obu) == ["pca-spare"] * 2


@pytest.mark.parametrize(
    ("name", "domain"), [("pca-north", None), ("ltca-north", None), ("ltca-south", "south")]
)
def test_a_hold_with_no_way_round_is_named_with_its_end_and_wastes_nothing(fleet, name, domain):
    hold(fleet, name, 1200)
    obu, until = fleet.enrolled(), show_time(fleet.world.now + 1200)
    with pytest.raises(Uncovered, match=f"{name} is frozen.*{until}") as caught:
        obu.fetch(fleet.next(1800), domain=domain)
    assert caught.value.periods == [fleet.next(1200)]
    assert fleet.network.count("/v1/tickets") == 1
    hold(fleet, name, 0)
    obu.fetch(fleet.next(1800), domain=domain)
    assert_covers(obu.pseudonyms(), fleet.next(1800))


def test_run_notices_within_a_minute_that_a_hold_is_lifted(fleet, caplog):
    hold(fleet, "pca-north", 90_000)
    obu, lifted = fleet.enrolled(), fleet.world.now + 100

    def look():
        if lifted <= fleet.world.now < lifted + 5:
            hold(fleet, "pca-north", 0)

    obu.run(Drive(fleet.world, 175, look))
    assert caplog.text.count("pca-north is frozen") == 1
    assert obu.current()


@pytest.mark.parametrize("later", ["run", "report"])
def test_a_report_that_cannot_be_sent_is_kept_and_sent_later(fleet, later):
    suspect, witness = fleet.supplied(), fleet.supplied(on_disk=True)
    message = suspect.sign(b"ghost")
    fleet.world.transport.down.add("ra")
    for _ in range(2):
        with pytest.raises(Unreachable, match="kept"):
            witness.report(message, "no such car")
    witness = fleet.reopen()
    assert witness.status()["kept_reports"] == 1
    fleet.world.transport.down.clear()
    fleet.world.wait(120)
    if later == "run":
        witness.run(Drive(fleet.world, 10), stock=0)
    else:
        witness.report(fleet.supplied().sign(b"x"))
    assert Report.objects.get(reason="no such car").message == message
    assert witness.status()["kept_reports"] == 0


def test_a_report_that_the_ra_refuses_is_not_kept(fleet):
    obu = fleet.supplied()
    own = obu.sign(b"x")
    assert refusal(obu.report, own).code == Code.POLICY
    assert obu.status()["kept_reports"] == 0
    fleet.world.transport.down.add("ra")
    with pytest.raises(Unreachable):
        obu.report(own)
    fleet.world.transport.down.clear()
    obu.run(Drive(fleet.world, 10), stock=0)
    assert (obu.status()["kept_reports"], Report.objects.count()) == (0, 0)


def test_a_key_that_its_pca_has_lost_stops_no_other_crl(fleet):
    sender, receiver = fleet.supplied("south"), fleet.create()
    evict(fleet, sender)
    problem = json.dumps({"code": "not-found", "detail": "no such key"}).encode()
    fleet.network.meddle[crl_path(fleet, "north")] = lambda _: Response(404, {}, problem)
    north, south = receiver.update_crls()
    assert (north.stale, north.code, south.stale, south.error) == (True, "not-found", False, "")
    assert refusal(receiver.verify, sender.sign(b"x")).code == Code.REVOKED


def test_a_partial_update_shows_every_pca(fleet):
    fleet.world.transport.down.add("pca-north")
    north, south = fleet.create().update_crls(partial=True)
    assert "cannot reach" in north.error
    assert (north.stale, south.stale) == (True, False)
