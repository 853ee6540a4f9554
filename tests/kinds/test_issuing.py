"""Rule 14: a station says only what its kind may."""

import json
import logging
from base64 import b64decode, b64encode

import pytest
from cryptography import x509
from pycrate_asn1dir.ITS_IEEE1609_2 import Ieee1609Dot2 as Schema

import ltca.models
from obu import BadAnswer, Code
from pca.models import Batch
from tests.fleet.calling import secmace
from tests.kinds.road import LISBON, MUNICH, SPECIAL, kinds_of
from tests.obu.rig import Drive, assert_covers, refusal
from tests.revocation.probes import states
from vpki.formats.registry import FORMATS, read_pseudonym
from vpki.keys import jws
from vpki.kinds.presets import PRESETS
from vpki.period import DAY
from vpki.protocol.tickets import Ticket

SREM, SPATEM = 140, 137


def last_ticket(road):
    token = road.fleet.network.body("/v1/pseudonyms")["ticket"]
    return json.loads(jws.parse(token, Ticket.typ()).unverified_payload)


@pytest.mark.parametrize("domain", ["north", "south"])
def test_each_kind_gets_its_own_from_one_pca_and_receivers_are_told(road, domain):
    hearer = road.station()
    for name, kind in PRESETS.items():
        heard = hearer.verify(road.supplied(name, domain).sign(b"here"))
        assert (heard.kind, heard.pca) == (name, "pca-north" if domain == "north" else "pca-its")
        assert heard.permissions == (() if domain == "north" else kind.permissions)
        assert bool(heard.region) == bool(heard.region_unjudged) == kind.is_public
        assert last_ticket(road).keys() & {"kind", "region"} == (
            set() if name == "ordinary" else {"kind", "region"} if kind.is_public else {"kind"}
        )


def test_others_read_the_kind_and_the_region_in_the_certificates(road):
    subject = x509.load_der_x509_certificate(
        road.supplied("roadside", "north").current().encoded
    ).subject
    assert [each.value for each in subject][:2] == ["roadside", "48.137,11.575,500"]
    Schema.Certificate.from_coer(road.supplied("roadside").current().encoded)
    signed = Schema.Certificate.get_val()["toBeSigned"]
    centre = {"latitude": 481_370_000, "longitude": 115_750_000}
    assert signed["region"] == ("circularRegion", {"center": centre, "radius": 500})
    assert signed["validityPeriod"]["duration"] == ("minutes", 3 * 24 * 60)
    assert {"psid": SPATEM, "ssp": ("bitmapSsp", b"\x01\xe0")} in signed["appPermissions"]


def test_an_ordinary_car_cannot_have_or_say_more(road):
    car, trip = road.supplied(), road.fleet.next(600, 600)
    assert refusal(car.sign, b"green", psid=SPATEM).code == Code.NOT_PERMITTED
    refused = refusal(car.fetch, trip, kind="emergency")
    assert (refused.code, refused.extra["kind"]) == (Code.WRONG_KIND, "ordinary")
    assert len(car.fetch(trip)) == 10  # the refusal has spent nothing


def test_a_traffic_light_is_believed_only_in_its_region_and_stays_supplied(road):
    light, car = road.supplied("roadside"), road.station()
    assert car.verify(light.sign(b"green", psid=SPATEM, location=MUNICH)).region_unjudged == ""
    far = light.sign(b"green", psid=SPATEM, location=LISBON)
    assert "outside the region" in refusal(car.verify, far).detail
    road.world.wait(3 * DAY - 7200)
    road.world.run_tasks("refresh_directory")
    light.run(Drive(road.world, 3900))
    assert [each.period.length for each in light.pseudonyms()] == [3 * DAY] * 2
    assert_covers(light.pseudonyms(), road.fleet.next(3 * DAY))


def test_a_special_station_may_go_as_ordinary_but_never_as_both(road):
    ambulance, fleet = road.station("emergency"), road.fleet
    ambulance.fetch(fleet.next(600), kind="ordinary")
    assert "kind" not in last_ticket(road)
    ambulance.fetch(fleet.next(1200))
    assert kinds_of(ambulance) == ["ordinary"] * 10 + ["emergency"] * 10
    copy = fleet.create("south")
    copy.enrol(secmace("vehicle", "token", ambulance.vehicle_id, "--ltca", "ltca-south")["token"])
    assert refusal(copy.fetch, fleet.next(600)).code == Code.OVERLAP


def test_a_client_that_knows_no_kinds_gets_ordinary_pseudonyms(road):
    vehicle = road.world.vehicle("south")
    secmace("vehicle", "edit", vehicle.record, "--ltca", "ltca-south", "--kind", "emergency")
    pseudonym = vehicle.pseudonyms("pca-its")[0]
    assert road.world.directory.verify_pseudonym(pseudonym).issuer.kind == "ordinary"


@pytest.mark.parametrize("domain", ["north", "south"])
def test_a_pca_cannot_mark_a_station_by_another_kind(road, domain):
    unit, pca = road.station("emergency", domain), "pca-north" if domain == "north" else "pca-its"
    own = road.world.authority(pca).key_at(road.world.now)

    def lie(answer):
        true = read_pseudonym(b64decode(answer["pseudonyms"][3]["certificate"]))
        mint = FORMATS[true.format].minter(own.issuer.for_kind("roadworks"), own.signer)
        answer["pseudonyms"][3]["certificate"] = b64encode(
            mint(true.key, true.period, true.ik)
        ).decode()

    road.fleet.network.alter("/v1/pseudonyms", lie)
    with pytest.raises(BadAnswer, match="differs from the profile"):
        unit.fetch(road.fleet.next(600))


@pytest.mark.parametrize("kind", ["emergency", "roadside"])
def test_a_special_station_is_resolved_and_evicted(road, kind):
    unit = road.supplied(kind)
    case = road.world.run_case(unit.sign(b"false alarm"))
    assert case.state == "done"
    assert states(road.world, unit.pseudonyms()) == {"revoked"}


def test_abroad_a_kind_counts_only_where_it_is_mapped(road, caplog):
    ambulance, fleet = road.station("emergency", "north"), road.fleet
    with caplog.at_level(logging.WARNING, "obu"):
        ambulance.fetch(fleet.next(600), domain="south")
    assert "south does not recognise the kind emergency of north" in caplog.text
    # Its own LTCA sees the request that it would see at home.
    asked = [k["headers"] for _, path, k in fleet.network.sent if path == "/v1/tickets"]
    assert [headers["Secmace-Kind"] for headers in asked] == ["emergency"]
    insisting = refusal(ambulance.fetch, fleet.next(1200), domain="south", kind="emergency")
    assert "--kind ordinary" in insisting.detail

    secmace(
        "kind", "take", "emergency", "--from", "north", "--as", "roadworks", "--at", "ltca-south"
    )
    ambulance.fetch(fleet.next(1200), domain="south")
    assert kinds_of(ambulance) == ["ordinary"] * 10 + ["roadworks"] * 10
    visitors = last_ticket(road)
    road.supplied("roadworks")
    assert (list(visitors), visitors["kind"]) == (list(last_ticket(road)), "roadworks")


def test_a_visitor_whose_mapping_ends_meanwhile_keeps_its_time(road):
    mapping = "emergency", "--from", "north", "--at", "ltca-south"
    secmace("kind", "take", *mapping)
    ambulance = road.station("emergency", "north")
    secmace("kind", "refuse", *mapping)
    ambulance.fetch(road.fleet.next(600), domain="south")
    assert kinds_of(ambulance) == ["ordinary"] * 10


def test_a_pca_takes_kinds_only_from_its_own_domain_unless_told(road):
    road.world.trust_each_other("ltca-south", "pca-north")
    ambulance, trip = road.station("emergency"), road.fleet.next(600)
    assert (
        "pca-north serves no stations of the kind"
        in refusal(ambulance.fetch, trip, pca="pca-north").detail
    )
    secmace("kind", "take", "emergency", "--from", "south", "--at", "pca-north")
    assert {each.format for each in ambulance.fetch(trip, pca="pca-north")} == {"x509"}
    # The unit has not heard of this yet, so it is the PCA that refuses.
    secmace("kind", "refuse", "emergency", "--from", "south", "--at", "pca-north")
    road.fleet.network.meddle["/v1/pseudonyms"] = lambda send: answers.append(send()) or answers[-1]
    answers = []
    refusal(ambulance.fetch, road.fleet.next(1200), pca="pca-north")
    assert b"takes no tickets of the kind emergency" in answers[0].body


def test_a_pca_gains_a_kind_and_a_permission_at_a_rollover(road):
    world, hearer = road.world, road.station()
    secmace("trust", "ltca-south", "pca-its", "--withdraw")
    old, ambulance = road.station(), road.station("emergency")
    secmace("kind", "set", "police", "--permission", "cam:emergency", "denm", "--at", "pca-south")
    secmace("kind", "set", "emergency", "--at", "pca-south")
    secmace("kind", "set", "ordinary", "--permission", "cam", "denm", "cpm", "--at", "pca-south")
    assert [kind.name for kind in world.authority("pca-south").entry.claims.kinds] == ["police"]
    assert any("ordinary, emergency waits for a new key" in text for text in road.warnings())
    assert "no PCA of south serves" in refusal(ambulance.fetch, road.fleet.next(600)).detail

    world.wait(road.roll("pca-south") - world.now - 600)
    world.run_tasks("refresh_directory")
    old.fetch(road.fleet.next(1200))
    before = old.sign(b"before")
    assert refusal(old.sign, b"seen", psid=639).code == Code.NOT_PERMITTED
    world.wait(600)
    world.run_tasks("refresh_directory")
    ambulance.fetch(road.fleet.next(600))
    assert hearer.verify(ambulance.sign(b"green, please", psid=SREM)).kind == "emergency"
    assert [each.psid for each in hearer.verify(old.sign(b"seen", psid=639)).permissions] == [
        36,
        37,
        639,
    ]
    assert [each.psid for each in hearer.verify(before, max_age=700).permissions] == [36, 37, 32]


def test_a_pca_for_one_kind_is_passed_by_warned_of_and_closed(road):
    road.add_pca("a-pca", "south", "cam:emergency denm srem")
    assert road.supplied().status()["pseudonyms"][0]["pca"] != "a-pca"
    (warning,) = road.warnings()
    assert "`secmace kind close emergency --at a-pca`" in warning

    secmace("kind", "close", "emergency", "--at", "a-pca")
    assert road.warnings() == []
    assert road.world.authority("a-pca").entry.claims.trusts == ()  # as older units read it
    assert refusal(road.world.vehicle("south").pseudonyms, "a-pca").code == Code.UNTRUSTED
    assert (
        "a-pca serves no" in refusal(road.station().fetch, road.fleet.next(60), pca="a-pca").detail
    )
    ambulance = road.supplied("emergency")
    heard = road.station().verify(ambulance.sign(b"way", psid=SREM))
    assert (heard.pca, heard.kind) == ("a-pca", "emergency")
    assert road.world.run_case(ambulance.current().encoded).state == "done"


@pytest.mark.parametrize(("verb", "kind"), [("close", "ordinary"), ("remove", "emergency")])
def test_a_unit_loses_only_one_ticket_to_a_pca_that_stops_serving_its_kind(road, verb, kind):
    unit = road.supplied(kind, "north")
    road.add_pca("spare", "north", kinds=SPECIAL)  # of the other format
    secmace("kind", verb, "emergency", "--at", "pca-north")
    unit.run(Drive(road.world, 500), stock=3600)
    assert ltca.models.Ticket.objects.count() - Batch.objects.count() == 1
    assert unit.status()["pseudonyms"][-1]["pca"] == "spare"


def test_a_kind_that_receivers_could_not_tell_apart_is_refused(road):
    with pytest.raises(Exception, match="just the permissions of ordinary"):
        secmace("kind", "set", "taxi", "--permission", "bsm", "cam", "denm", "--at", "pca-its")
    with pytest.raises(Exception, match="has no kind taxi"):
        secmace("kind", "close", "taxi", "--at", "pca-its")
    assert road.world.authority("pca-its").entry.claims.kinds == SPECIAL
