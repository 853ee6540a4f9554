"""Rules 2 and 3: a ticket is spent once, and a lost answer strands nobody."""

from dataclasses import replace

import pytest
from msgspec.structs import replace as edit

from pca.models import Batch, Pseudonym
from tests.issuance.checks import flip_s, refused
from tests.support.tables import tables
from vpki.errors import Unreachable
from vpki.hashes import new_rnd, proof_input
from vpki.keys import SoftwareKey
from vpki.period import Period
from vpki.policy import Policy
from vpki.protocol.messages import ProvenKey


@pytest.mark.parametrize("disguise", [str, flip_s])
def test_a_ticket_buys_pseudonyms_once_under_either_signature(world, disguise):
    vehicle = world.vehicle()
    ticket = vehicle.ticket("pca-north")
    vehicle.spend(replace(ticket, jws=disguise(ticket.jws)))
    with refused("ticket-spent"):
        vehicle.spend(ticket)


@pytest.mark.parametrize("disguise", [str, flip_s])
def test_a_ticket_is_exchanged_once_under_either_signature(world, disguise):
    vehicle = world.vehicle()
    ticket = vehicle.ticket("ltca-south")
    vehicle.exchange(replace(ticket, jws=disguise(ticket.jws)), "pca-south")
    with refused("ticket-spent"):
        vehicle.exchange(ticket, "pca-south")


def test_a_revoked_ticket_is_refused_under_either_signature(world):
    vehicle = world.vehicle()
    saved = vehicle.ticket("pca-north", vehicle.cell(1))
    world.run_case(vehicle.pseudonyms("pca-north")[0].encoded)
    with refused("revoked"):
        vehicle.spend(replace(saved, jws=flip_s(saved.jws)))


def test_the_same_request_gets_the_same_ticket_even_under_a_new_policy(world):
    vehicle, rnd = world.vehicle(), new_rnd()
    period = vehicle.cell(10)
    ticket = vehicle.ticket("pca-north", period, rnd)
    assert vehicle.ticket("pca-north", period, rnd) == ticket
    world.force_policy(Policy("P3", 120, 60))
    assert vehicle.ticket("pca-north", period, rnd) == ticket
    assert len(vehicle.spend(ticket)) == 10


def test_the_same_request_gets_the_same_pseudonyms_after_slots_have_expired(world):
    vehicle, keys = world.vehicle(), [SoftwareKey.generate() for _ in range(10)]
    ticket, period = vehicle.ticket("pca-north"), vehicle.cell()
    first = vehicle.spend(ticket, period=period, keys=keys)
    world.wait(300)
    before = tables()
    assert vehicle.spend(ticket, period=period, keys=keys) == first
    assert tables() == before
    with refused("ticket-spent"):
        vehicle.spend(ticket, period=period, keys=keys[::-1])


def test_the_same_exchange_gets_the_same_tickets_in_the_order_asked(empty_world):
    world = empty_world.populate(south=Policy("P3", 120, 60))
    vehicle = world.vehicle()
    ticket, periods = vehicle.ticket("ltca-south"), vehicle.cell().split(120)[::-1]
    rnds = [new_rnd() for _ in periods]
    first = vehicle.exchange(ticket, "pca-south", periods, rnds)
    assert [held.claims.period for held in first] == periods
    world.wait(300)
    assert vehicle.exchange(ticket, "pca-south", periods, rnds) == first


def test_a_refused_request_spends_nothing(world):
    vehicle = world.vehicle()
    ticket = vehicle.ticket("pca-north")
    good = vehicle.pseudonym_request(ticket)
    *keys, last = good.keys
    elsewhere = vehicle.keys[last.key].sign(proof_input(new_rnd(), last.key))
    for code, cause, change in (
        ("bad-proof", r"keys\[9\]", {"keys": [*keys, ProvenKey(last.key, keys[0].proof)]}),
        ("bad-proof", r"keys\[9\]", {"keys": [*keys, ProvenKey(last.key, elsewhere)]}),
        ("policy-violation", "repeated", {"keys": [*keys, keys[0]]}),
        ("policy-violation", "takes 10 keys, not 9", {"keys": keys}),
        ("wrong-target", "Rnd", {"rnd": new_rnd()}),
        ("clock-skew", "server's", {"time": world.now - 31}),
    ):
        with refused(code, cause):
            vehicle.send("pca-north", edit(good, **change))
    assert len(vehicle.send("pca-north", good)) == 10


def test_a_batch_is_stored_with_all_its_pseudonyms_or_not_at_all(world, monkeypatch):
    vehicle = world.vehicle()
    ticket = vehicle.ticket("pca-north")
    with monkeypatch.context() as patch, pytest.raises(Unreachable, match="database failed"):
        patch.setattr("pca.issuing.serial_of", lambda _: bytes(16))  # the second row fails
        vehicle.spend(ticket)
    assert (Batch.objects.count(), Pseudonym.objects.count()) == (0, 0)
    issued = vehicle.spend(ticket)
    stored = Pseudonym.objects.filter(batch=Batch.objects.get()).order_by("position")
    assert [(row.serial, row.end) for row in stored] == [(p.serial, p.period.end) for p in issued]


def test_a_refused_exchange_spends_nothing(world):
    vehicle = world.vehicle()
    ticket = vehicle.ticket("ltca-south")
    with refused("policy-violation"):
        vehicle.exchange(ticket, "pca-south", [Period(world.now, world.now + 60)])
    assert len(vehicle.exchange(ticket, "pca-south")) == 1


def test_an_expired_ticket_buys_nothing(world):
    vehicle = world.vehicle()
    at_home, abroad = vehicle.ticket("pca-north"), vehicle.ticket("ltca-south", vehicle.cell(1))
    world.wait(1200 + 30)
    with refused("expired"):
        vehicle.spend(at_home)
    with refused("expired"):
        vehicle.exchange(abroad, "pca-south")
