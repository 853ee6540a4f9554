"""A lost answer or a power cut strands nobody."""

from itertools import count

import pytest

from obu import Code, Obu, Unreachable
from obu.store import FileStore
from tests.obu.rig import Killed, assert_covers, refusal
from vehicles.models import Ltc
from vpki.policy import Policy


@pytest.mark.parametrize("path", ["/v1/tickets", "/v1/exchanges", "/v1/pseudonyms"])
def test_a_lost_answer_is_asked_for_again_even_after_a_renewal_and_a_delay(fleet, path):
    obu, trip = fleet.enrolled(on_disk=True), fleet.next(600)
    fleet.network.lose_next_answer(path)
    with pytest.raises(Unreachable):
        obu.fetch(trip, domain="south")
    obu.renew()
    fleet.world.wait(200)
    got = fleet.reopen().fetch(trip)
    assert_covers(got, fleet.next(400))
    assert {pseudonym.format for pseudonym in got} == {"ieee1609dot2"}
    assert fleet.network.count("/v1/tickets") == (2 if path == "/v1/tickets" else 1)


@pytest.mark.parametrize(("down", "domain"), [("pca-north", None), ("ltca-south", "south")])
def test_an_order_that_waited_drops_what_has_expired(empty_fleet, down, domain):
    fleet = empty_fleet
    fleet.world.populate(south=Policy("P3", 120))
    obu, trip = fleet.enrolled(), fleet.next(600)
    fleet.world.transport.down.add(down)
    with pytest.raises(Unreachable):
        obu.fetch(trip, domain=domain)
    fleet.world.transport.down.clear()
    fleet.world.wait(320)
    got = obu.fetch(trip, domain=domain)
    assert len(got) == 5
    assert obu.verify(obu.sign(b"x")).pseudonym == got[0]


@pytest.mark.parametrize(("path", "domain"), [("/v1/tickets", None), ("/v1/exchanges", "south")])
def test_a_repeated_ticket_is_accepted_under_the_policy_of_its_order(fleet, path, domain):
    obu, trip = fleet.enrolled(on_disk=True), fleet.next(600, after=7200)
    fleet.network.lose_next_answer(path)
    with pytest.raises(Unreachable):
        obu.fetch(trip, domain=domain)
    fleet.world.force_policy(Policy(max_advance=80_000))
    fleet.world.wait(3700)
    assert_covers(fleet.reopen().fetch(trip, domain=domain), trip)


def test_a_stored_ticket_is_revised_under_its_own_policy(fleet):
    obu, trip = fleet.enrolled(), fleet.next(600, after=7200)
    fleet.world.transport.down.add("pca-north")
    with pytest.raises(Unreachable):
        obu.fetch(trip)
    fleet.world.transport.down.clear()
    fleet.world.force_policy(Policy(pseudonym_lifetime=120))
    fleet.world.wait(7200 + 130)
    assert [pseudonym.period.length for pseudonym in obu.fetch(trip)] == [60] * 8


def test_acquire_finishes_its_own_earlier_attempt(fleet):
    obu, refill = fleet.enrolled(), Policy().next_refill(fleet.next(1), fleet.world.now)
    fleet.network.lose_next_answer("/v1/pseudonyms")
    with pytest.raises(Unreachable):
        obu.acquire(refill)
    assert len(obu.acquire(refill)) == 10


def test_lost_ltcs_are_recovered_without_a_second_one(fleet):
    obu, (_, token) = fleet.create(on_disk=True), fleet.world.register()
    fleet.network.lose_next_answer("/v1/enrolments")
    with pytest.raises(Unreachable):
        obu.enrol(token)
    root, url = fleet.world.root_der, fleet.world.url("ltca-north")
    Obu.create(fleet.home, root, url).close()  # as running the command again does
    obu = fleet.reopen()
    obu.enrol(f" {token}\r\n")
    assert refusal(Obu.create, fleet.home, root, url).code == Code.CONFLICT
    fleet.network.lose_next_answer("/v1/renewals")
    with pytest.raises(Unreachable):
        obu.renew()
    obu.fetch(fleet.next(60))
    assert Ltc.objects.count() == 2
    assert obu.ltc == Ltc.objects.latest("pk").certificate


def test_a_unit_killed_at_any_step_ends_with_every_pseudonym(empty_fleet, monkeypatch):
    fleet = empty_fleet
    fleet.world.populate(south=Policy("P3", 300))
    fuse = []

    def fused(function):
        def burn():
            if fuse and fuse.pop():
                raise Killed

        def call(*arguments, **options):
            burn()
            result = function(*arguments, **options)
            burn()
            return result

        return call

    def life(obu, token):
        obu.enrol(token)
        obu.fetch(fleet.next(600))
        obu.renew()
        obu.fetch(fleet.next(1200), domain="south")

    monkeypatch.setattr(FileStore, "commit", fused(FileStore.commit))
    monkeypatch.setattr(fleet.network, "request", fused(fleet.network.request))
    for step in count():
        obu, (_, token) = fleet.create(on_disk=True), fleet.world.register()
        fuse[:] = [True] + [False] * step
        try:
            life(obu, token)
            break
        except Killed:
            obu.close()
        with fleet.reopen() as obu:
            if obu.status()["vehicle"] is None:
                obu.enrol(token)
            obu.fetch(fleet.next(600))
            obu.fetch(fleet.next(1200), domain="south")
            assert_covers(obu.pseudonyms(), fleet.next(1200))
            assert obu.verify(obu.sign(b"x")).payload == b"x"
    assert step > 40


def test_an_acquisition_takes_two_commits(fleet, monkeypatch):
    obu, commits, commit = fleet.enrolled(on_disk=True), [], FileStore.commit
    monkeypatch.setattr(FileStore, "commit", lambda *a, **k: commits.append(commit(*a, **k)))
    obu.fetch(fleet.next(600))
    assert len(commits) == 2
