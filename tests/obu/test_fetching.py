import json
from dataclasses import replace

import pytest

from authority.federation.peer_trust import withdraw_trust
from authority.issuance import domains
from ltca.models import Ticket
from obu import Code, Period, SecmaceError, Uncovered
from obu.network import link
from tests.obu.rig import assert_covers, refusal
from vehicles import registry
from vpki.keys import SoftwareKey, encode_key
from vpki.policy import KINDS, Policy
from vpki.transport import Response
from vpki.x509.identity import Role


@pytest.mark.parametrize("abroad", KINDS)
@pytest.mark.parametrize("at_home", KINDS)
def test_a_trip_from_home_to_abroad_and_back_has_one_pseudonym_at_a_time(
    empty_fleet, at_home, abroad
):
    fleet = empty_fleet
    fleet.world.populate(Policy(at_home), Policy(abroad, 300)).wait(300)
    obu, trip = fleet.enrolled(), fleet.next(3000)
    first = obu.fetch(fleet.next(300))
    second = obu.fetch(fleet.next(1900), domain="south")
    third = obu.fetch(trip)
    assert first + second + third == obu.pseudonyms()
    assert_covers(obu.pseudonyms(), trip)
    assert [got[0].format for got in (first, second)] == ["x509", "ieee1609dot2"]
    assert third[-1].format == "x509"
    fleet.network.sent.clear()
    assert obu.fetch(trip) == fleet.network.sent == []


def test_only_the_home_ltca_sees_the_ltc_and_only_for_tickets(fleet):
    obu = fleet.enrolled()
    obu.fetch(fleet.next(600), pca="pca-south")
    shown = {(name, path): k.get("identity") for name, path, k in fleet.network.sent}
    assert shown.pop(("ltca-north", "/v1/tickets")).certificate == obu.ltc
    assert {("ltca-south", "/v1/exchanges"), ("pca-south", "/v1/pseudonyms")} <= set(shown)
    assert not any(shown.values())


def test_spare_foreign_tickets_are_kept_and_spent_later(empty_fleet):
    fleet = empty_fleet
    fleet.world.populate(south=Policy("P3", 120))
    assert len(fleet.enrolled(on_disk=True).fetch(fleet.next(10), domain="south")) == 2
    obu = fleet.reopen()
    assert [order["state"] for order in obu.status()["orders"]] == ["spare"] * 4
    fleet.world.wait(190)
    assert_covers(obu.fetch(fleet.next(410)), fleet.next(410))
    assert fleet.network.count("/v1/tickets") == fleet.network.count("/v1/exchanges") == 1


def test_a_foreign_interval_that_cannot_fit_is_said_before_a_ticket_is_spent(empty_fleet):
    fleet = empty_fleet
    fleet.world.populate(south=Policy("P3", 1800))
    obu = fleet.enrolled()
    with pytest.raises(Uncovered, match=r"no interval of south .* fits inside a ticket of north"):
        obu.fetch(fleet.next(600), domain="south")
    assert fleet.network.count("/v1/tickets") == 0
    assert len(obu.fetch(fleet.next(600))) == 10


def test_a_foreign_interval_that_an_earlier_ticket_cuts_is_named_and_the_rest_fetched(empty_fleet):
    fleet = empty_fleet
    fleet.world.populate(Policy("P1"))
    obu = fleet.enrolled()
    obu.fetch(fleet.next(120))
    error = refusal(obu.fetch, fleet.next(1200), domain="south")
    assert (error.code, error.periods) == (Code.OVERLAP, [fleet.next(480, after=120)])
    obu.fetch(*error.periods)
    assert_covers(obu.pseudonyms(), fleet.next(1200))


def test_a_route_that_would_waste_the_ticket_is_refused_first(fleet):
    world, obu, trip = fleet.world, fleet.enrolled(), fleet.next(60)
    assert refusal(obu.fetch, trip, domain="north", pca="pca-south").code == Code.UNTRUSTED
    assert "pca-north, pca-south" in str(refusal(obu.fetch, trip, pca="nobody"))
    assert refusal(obu.fetch, trip, lifetime=7).code == Code.POLICY
    assert refusal(obu.fetch, fleet.next(60, after=-100)).code == Code.EXPIRED
    withdraw_trust(
        world.authority("ltca-south"), world.authority("ltca-north").entry, "test", world.now
    )
    assert "no visitors" in str(refusal(fleet.enrolled().fetch, trip, domain="south"))
    assert fleet.network.count("/v1/tickets") == 0


def test_a_pca_about_to_expire_is_not_given_a_ticket(fleet):
    fleet.world.add_authority("pca-brief", Role.PCA, "north", days=1)
    fleet.world.trust_each_other("pca-brief", "ltca-north")
    late = fleet.next(60, after=86_400)
    assert refusal(fleet.enrolled().fetch, late, pca="pca-brief").code == Code.OUTLIVES_ISSUER
    assert fleet.network.count("/v1/tickets") == 0


def test_p1_takes_a_chosen_lifetime_and_padding(empty_fleet):
    fleet = empty_fleet
    fleet.world.populate(Policy("P1", lifetime_bounds=(10, 100)))
    got = fleet.enrolled().fetch(fleet.next(100), lifetime=25, pad=500)
    assert_covers(got, fleet.next(100))
    assert {pseudonym.period.length for pseudonym in got[:-1]} == {25}
    assert Ticket.objects.get().period.length == 600


def test_a_home_ticket_survives_a_foreign_policy_that_the_unit_had_not_heard_of(fleet):
    obu, south = fleet.enrolled(), domains.find_domain("south")
    since = domains.change_policy(south, Policy("P3", 200, 20), "test", fleet.world.now)
    assert len(obu.fetch(Period(since, since + 600), domain="south")) == 30
    assert fleet.network.count("/v1/tickets") == 1


@pytest.mark.parametrize(("old", "new"), [("P1", "P3"), ("P2", "P3"), ("P3", "P2")])
def test_a_trip_across_a_change_of_policy_has_no_gap(empty_fleet, old, new):
    fleet, world = empty_fleet, empty_fleet.world
    world.populate(Policy(old)).wait(17)
    obu = fleet.enrolled()  # its directory is from before the change
    since = domains.change_policy(
        domains.find_domain("north"), Policy(new, 300, 30), "t", world.now
    )
    trip = Period(since + 600, since + 900)
    assert {pseudonym.period.length for pseudonym in obu.fetch(trip)} == {30}
    trip = Period(since - 1000, since + 900)
    obu.fetch(trip)
    assert_covers(obu.pseudonyms(), trip)


def test_a_ticket_that_the_unit_has_forgotten_costs_only_its_own_period(fleet):
    lost = fleet.enrolled()
    lost.fetch(fleet.next(600, after=600))
    world, obu = fleet.world, fleet.create()
    obu.enrol(registry.issue_token(world.authority("ltca-north"), lost.record, "test", world.now))
    error = refusal(obu.fetch, fleet.next(1800))
    assert (error.code, error.periods) == (Code.OVERLAP, [fleet.next(600, after=600)])
    assert len(obu.pseudonyms()) == 20
    assert obu.status()["orders"] == []


def test_acquire_is_two_requests_with_the_keys_given(fleet):
    obu, refill = fleet.enrolled(), Policy().next_refill(fleet.next(1), fleet.world.now)
    keys = [SoftwareKey.generate() for _ in range(10)]
    assert refusal(obu.acquire, replace(refill, lifetime=30)).code == Code.POLICY
    assert fleet.network.count("/v1/tickets") == 0
    fleet.network.sent.clear()
    assert refusal(obu.acquire, refill, keys=keys[:9]).code == Code.MALFORMED
    assert refusal(obu.acquire, refill, keys=keys[:1] * 10).code == Code.MALFORMED
    got = obu.acquire(refill, keys=keys)
    assert refusal(obu.acquire, refill).code == Code.OVERLAP
    assert [path for _, path, _ in fleet.network.sent] == ["/v1/tickets", "/v1/pseudonyms"]
    assert [pseudonym.key for pseudonym in got] == [encode_key(key.public_key) for key in keys]
    assert obu.verify(obu.sign(b"hello")).pseudonym == got[0]


def test_a_suspended_vehicle_is_told_so_and_loses_nothing(fleet):
    world, obu = fleet.world, fleet.enrolled()
    registry.suspend(world.authority("ltca-north"), obu.record, "unpaid", "test", world.now)
    assert refusal(obu.fetch, fleet.next(600)).code == Code.SUSPENDED
    registry.reinstate(world.authority("ltca-north"), obu.record, "paid", "test", world.now)
    assert len(obu.fetch(fleet.next(600), domain="south")) == 10


def test_an_unenrolled_unit_says_what_to_do(fleet):
    with pytest.raises(SecmaceError, match="not enrolled"):
        fleet.create().fetch(fleet.next(60))


def busy_until(fleet, seconds):
    opens = fleet.world.now + seconds

    def answer(send):
        problem = {"code": "rate-limited", "detail": "busy", "retry_after": opens - fleet.world.now}
        busy = Response(429, {}, json.dumps(problem).encode())
        return send() if fleet.world.now >= opens else busy

    fleet.network.meddle["/v1/pseudonyms"] = answer


def test_a_short_retry_after_is_waited_out(fleet, monkeypatch):
    monkeypatch.setattr(link.time, "sleep", fleet.world.wait)
    obu, began = fleet.enrolled(), fleet.world.now
    busy_until(fleet, 7)
    assert len(obu.fetch(fleet.next(600))) == 10
    assert (fleet.network.count("/v1/pseudonyms"), fleet.world.now) == (2, began + 7)


def test_a_long_retry_after_keeps_the_unit_away(fleet):
    obu, trip = fleet.enrolled(), fleet.next(600)
    busy_until(fleet, 50)
    assert refusal(obu.fetch, trip).extra["retry_after"] == 50
    fleet.world.wait(49)
    assert refusal(obu.fetch, trip).extra["retry_after"] == 1
    assert fleet.network.count("/v1/pseudonyms") == 1
    fleet.world.wait(1)
    assert len(obu.fetch(trip)) == 10
