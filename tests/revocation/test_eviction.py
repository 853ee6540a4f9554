import pytest

from authority.revocation import evictions
from obu import Obu
from ra import spreading
from tests.revocation.probes import (
    both_formats,
    crl,
    identifiers,
    listed,
    ltc_state,
    message,
    refused,
    retry,
    revoke_at_root,
    secmace,
    states,
)
from vpki.errors import Unreachable
from vpki.keys import SoftwareKey


def operate(vehicle, verb, *arguments):
    return secmace("vehicle", verb, vehicle.record, "--ltca", vehicle.ltca, *arguments)


def add_east_and_west(world):
    for domain in ("east", "west"):
        world.add_domain(domain)
        for role in ("ltca", "pca"):
            world.trust_each_other("ra", f"{role}-{domain}")
    world.trust_each_other("ltca-south", "ltca-west")
    world.trust_each_other("ltca-west", "ltca-east")


@pytest.mark.parametrize("by", ["case", "operator"])
def test_an_evicted_vehicle_loses_everything_in_every_domain(world, by):
    add_east_and_west(world)
    vehicle, bystander = world.vehicle(), world.vehicle()
    far = ["ltca-south", "ltca-west", "ltca-east"]
    held = [
        vehicle.pseudonyms("pca-north"),
        vehicle.pseudonyms("pca-south", vehicle.cell(1), via=far[:1]),
        vehicle.renew().pseudonyms("pca-east", vehicle.cell(2), via=far),
    ]
    innocent = bystander.pseudonyms("pca-east", via=far)
    for_pca = vehicle.ticket("pca-north", vehicle.cell(3))
    for_ltca = vehicle.ticket("ltca-south", vehicle.cell(4))
    [exchanged] = vehicle.exchange(vehicle.ticket("ltca-south", vehicle.cell(5)), "pca-south")
    token = operate(vehicle, "token")["token"]

    if by == "case":
        assert world.run_case(held[0][0].encoded).note == "The vehicle is evicted."
    else:
        operate(vehicle, "revoke", "--stolen", "--reason", "stolen")
        for _ in far:
            world.run_tasks("follow_evictions")

    assert [states(world, pseudonyms) for pseudonyms in held] == [{"revoked"}] * 3
    assert (states(world, innocent), ltc_state(world, vehicle)) == ({"good"}, "revoked")
    for attempt in (
        lambda: vehicle.ticket("pca-north", vehicle.cell(6)),
        vehicle.renew,
        lambda: vehicle.spend(for_pca),
        lambda: vehicle.exchange(for_ltca, "pca-south"),
        lambda: vehicle.spend(exchanged),
    ):
        with refused("revoked"):
            attempt()
    with refused("bad-token"):
        vehicle.enrol(token)
    world.run_tasks("publish_crls")
    assert listed(crl(world, "pca-east")) == identifiers(held[2])
    assert [e.reason for e in crl(world, "ltca-north").entries] == [9 if by == "case" else 1] * 2


def test_a_vehicle_that_keeps_exchanging_does_not_outrun_its_revocation(world):
    vehicle = world.vehicle()
    ticket = vehicle.bounce(vehicle.ticket("ltca-south"), 6)
    spare = vehicle.bounce(vehicle.ticket("ltca-south", vehicle.cell(1)), 6)
    operate(vehicle, "revoke", "--reason", "stolen")
    for _ in range(3):
        world.run_tasks("follow_evictions")
        ticket, spare = vehicle.bounce(ticket, 3), vehicle.bounce(spare, 3)
    pseudonyms = vehicle.spend(vehicle.exchange(ticket, "pca-north")[0])
    spare = vehicle.bounce(spare, 1)
    with refused("policy-violation", "at most 16 exchanges"):
        vehicle.bounce(spare, 1)
    for _ in range(14):
        world.run_tasks("follow_evictions")
    assert states(world, pseudonyms) == {"revoked"}
    with refused("revoked"):
        vehicle.exchange(spare, "pca-south")


def at_the_end_of_the_longest_chain(vehicle):
    """Pseudonyms, and a ticket for more."""
    cells = vehicle.cell(1), vehicle.cell(2)
    far = [vehicle.bounce(vehicle.ticket("ltca-south", cell), 15) for cell in cells]
    spent, spare = (vehicle.exchange(ticket, "pca-north")[0] for ticket in far)
    return vehicle.spend(spent), spare


@pytest.mark.parametrize("by", ["case", "operator"])
def test_an_eviction_reaches_the_end_of_the_longest_chain(world, by):
    vehicle = world.vehicle()
    seen = vehicle.pseudonyms("pca-north")
    far, spare = at_the_end_of_the_longest_chain(vehicle)
    if by == "case":
        assert world.run_case(seen[0].encoded).state == "done"
    else:
        operate(vehicle, "revoke", "--reason", "stolen")
        for _ in range(17):
            world.run_tasks("follow_evictions")
    assert states(world, seen + far) == {"revoked"}
    with refused("revoked"):
        vehicle.spend(spare)


def test_a_case_whose_rounds_run_out_waits_and_goes_on(world, monkeypatch):
    monkeypatch.setattr(spreading, "hop_limit", lambda directory: 5)
    vehicle = world.vehicle()
    seen = vehicle.pseudonyms("pca-north")
    far, _ = at_the_end_of_the_longest_chain(vehicle)
    case = world.run_case(seen[0].encoded)
    assert (case.state, states(world, seen), states(world, far)) == (
        "waiting",
        {"revoked"},
        {"good"},
    )
    assert "evicted, but the LTCAs' lists of revoked tickets are still changing" in case.note
    assert (retry(world, case).state, states(world, far)) == ("done", {"revoked"})


def test_a_pseudonym_issued_before_the_pca_hears_of_the_eviction_is_revoked(world):
    vehicle = world.vehicle()
    ticket = vehicle.ticket("pca-north")
    request = vehicle.pseudonym_request(ticket)
    operate(vehicle, "revoke", "--reason", "stolen")
    pseudonyms = vehicle.send("pca-north", request)
    world.run_tasks("follow_evictions")
    assert states(world, pseudonyms) == {"revoked"}
    with refused("revoked"):
        vehicle.send("pca-north", request)


def test_a_pca_that_was_down_during_the_case_is_named_and_catches_up(world):
    vehicle = world.vehicle()
    at_home = vehicle.pseudonyms("pca-north")
    abroad = vehicle.pseudonyms("pca-south", vehicle.cell(1), via=["ltca-south"])
    world.transport.down = {"pca-south"}
    case = world.run_case(at_home[0].encoded)
    assert case.state == "done"
    assert case.note.endswith("their own schedule: pca-south.")
    world.transport.down = set()
    world.wait(500)
    assert states(world, abroad) == {"good"}
    world.run_tasks("follow_evictions")
    assert states(world, abroad) == {"revoked"}


def test_a_pca_that_answers_but_cannot_fetch_its_ltcas_list_is_named_too(world, monkeypatch):
    pseudonym, follow = world.vehicle().pseudonyms("pca-north")[0], evictions.follow_evictions

    def no_route(*_):
        raise Unreachable("no route")

    def cut_off(host, *arguments):
        with monkeypatch.context() as patch:
            if host.name == "pca-south":
                patch.setattr(evictions.copies, "fetch_ticket_list", no_route)
            return follow(host, *arguments)

    monkeypatch.setattr(evictions, "follow_evictions", cut_off)
    assert world.run_case(pseudonym.encoded).note.endswith("their own schedule: pca-south.")


def test_withdrawing_trust_in_an_ltca_does_not_shield_its_vehicles(world):
    vehicle = world.vehicle()
    abroad = vehicle.pseudonyms("pca-south", via=["ltca-south"])
    secmace("trust", "ltca-south", "ltca-north", "--withdraw")
    operate(vehicle, "revoke", "--reason", "stolen")
    world.run_tasks("follow_evictions")
    assert states(world, abroad) == {"revoked"}


def test_a_reinstated_vehicle_enrols_again_and_what_was_revoked_stays_so(world):
    vehicle = world.vehicle()
    old = vehicle.pseudonyms("pca-north")
    world.run_case(old[0].encoded)
    operate(vehicle, "reinstate", "--reason", "repaired")
    with refused("revoked"):
        vehicle.ticket("pca-north", vehicle.cell(1))
    vehicle.key = SoftwareKey.generate()
    vehicle.enrol(operate(vehicle, "token")["token"])
    with refused("overlap"):
        vehicle.ticket("pca-north")
    new = vehicle.pseudonyms("pca-north", vehicle.cell(1))
    world.run_tasks()
    assert (states(world, old), states(world, new)) == ({"revoked"}, {"good"})


@both_formats
@pytest.mark.parametrize("action", ["evict", "revoke-pseudonyms"])
def test_a_pseudonym_that_expired_before_the_revocation_is_never_listed(world, domain, action):
    vehicle = world.vehicle(domain)
    pseudonyms = vehicle.pseudonyms(f"pca-{domain}")
    world.wait(pseudonyms[2].period.end - world.now)
    world.run_case(pseudonyms[0].encoded, action)
    world.run_tasks("publish_crls")
    assert states(world, pseudonyms[:3]) == {"good"}
    for delta in (False, True):
        assert listed(crl(world, f"pca-{domain}", delta=delta)) == identifiers(pseudonyms[3:])


def test_a_revoked_ltca_is_refused_yet_its_vehicles_pseudonyms_can_be_revoked(world):
    vehicle = world.vehicle()
    pseudonyms = vehicle.pseudonyms("pca-north")
    for_pca = vehicle.ticket("pca-north", vehicle.cell(1))
    for_ltca = vehicle.ticket("ltca-south", vehicle.cell(2))
    revoke_at_root(world, "ltca-north")
    for attempt in (
        lambda: vehicle.spend(for_pca),
        lambda: vehicle.exchange(for_ltca, "pca-south"),
    ):
        with refused("revoked", "refused: the certificate of ltca-north"):
            attempt()
    assert "ltca-north is revoked" in world.run_case(pseudonyms[0].encoded).note
    assert world.run_case(pseudonyms[0].encoded, "revoke-pseudonyms").state == "done"
    assert states(world, pseudonyms) == {"revoked"}
    assert secmace("trust", "pca-north", "ltca-north", "--withdraw")["peers"]


@both_formats
def test_a_vehicle_refuses_the_pseudonyms_of_a_revoked_pca(world, domain):
    sender = world.vehicle(domain)
    later = sender.pseudonyms(f"pca-{domain}", sender.cell(6))[0]
    unit = Obu.create(
        None, world.root_der, world.url("ra"), transport=world.transport, clock=lambda: world.now
    )
    unit.directory()
    revoke_at_root(world, f"pca-{domain}")
    world.wait(3600)
    unit.directory()
    with refused("revoked"):
        unit.verify(message(sender, later))
