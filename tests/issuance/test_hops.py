"""A chain of exchanges is bounded, and only the LTCA that is asked learns its length."""

from dataclasses import replace

from tests.issuance.checks import refused
from tests.support.tables import tables
from vpki.hashes import new_rnd
from vpki.protocol import tickets


def test_the_seventeenth_exchange_is_refused_and_spends_nothing(world):
    vehicle = world.vehicle()
    ticket = vehicle.bounce(vehicle.ticket("ltca-south"), 15)
    rnds = [new_rnd()]
    [last] = vehicle.exchange(ticket, "ltca-south", rnds=rnds)
    before = tables("ltca_")
    with refused("policy-violation", "at most 16 exchanges"):
        vehicle.exchange(last, "pca-south")
    assert tables("ltca_") == before
    assert vehicle.exchange(ticket, "ltca-south", rnds=rnds) == [last]


def test_a_vehicle_cannot_understate_the_exchanges_behind_its_ticket(world):
    vehicle = world.vehicle()
    first = vehicle.ticket("ltca-south")
    ticket = vehicle.bounce(first, 2)
    for lie in ({"hops": 0}, {"hops": 0, "hops_salt": first.hops_salt}, {"hops_salt": new_rnd()}):
        with refused("bad-proof", "exchanges behind it"):
            vehicle.exchange(replace(ticket, **lie), "pca-south")
    assert len(vehicle.spend(vehicle.exchange(ticket, "pca-south")[0])) == 10


def test_the_bound_grows_with_the_number_of_domains(world, monkeypatch):
    monkeypatch.setattr(tickets, "_USUAL_HOP_LIMIT", 1)
    vehicle = world.vehicle()
    ticket = vehicle.bounce(vehicle.ticket("ltca-south"), 2)
    with refused("policy-violation", "at most 2 exchanges"):
        vehicle.exchange(ticket, "pca-south")
    world.add_domain("east")
    assert len(vehicle.spend(vehicle.exchange(ticket, "pca-south")[0])) == 10
