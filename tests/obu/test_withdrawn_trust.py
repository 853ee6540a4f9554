"""An LTCA that stops trusting a PCA cannot see a ticket's target, so the unit and the PCA act."""

import pytest

from obu import Code, Unreachable
from tests.obu.rig import Drive, assert_covers, refusal
from tests.revocation.probes import secmace


def withdraw(domain="north"):
    secmace("trust", f"ltca-{domain}", f"pca-{domain}", "--withdraw")


def asked(fleet):
    return {pca for pca, path, _ in fleet.network.sent if path == "/v1/pseudonyms"}


@pytest.mark.parametrize("running", [False, True])
def test_a_unit_with_an_older_directory_turns_to_another_pca_and_loses_nothing(fleet, running):
    fleet.add_pca("pca-spare")
    unit, trip = fleet.supplied(), fleet.next(1200)
    assert asked(fleet) == {"pca-north"}
    withdraw()
    fleet.network.sent.clear()
    unit.run(Drive(fleet.world, 599), stock=0) if running else unit.fetch(trip)
    assert asked(fleet) == {"pca-spare"}
    assert_covers(unit.pseudonyms(), fleet.next(600, after=0 if running else 600))


def test_with_no_other_pca_no_ticket_is_spent_and_trust_can_be_given_again(fleet):
    unit, trip = fleet.enrolled(), fleet.next(600)
    withdraw()
    assert "no PCA serves" in str(refusal(unit.fetch, trip))
    secmace("trust", "ltca-north", "pca-north")
    assert_covers(unit.fetch(trip), trip)


def test_a_stored_ticket_is_no_longer_shown_to_that_pca(fleet):
    fleet.add_pca("pca-spare")
    unit, trip = fleet.enrolled(), fleet.next(600)
    fleet.world.transport.down = {"pca-north"}
    with pytest.raises(Unreachable):
        unit.fetch(trip)
    fleet.world.transport.down = set()
    withdraw()
    unit.fetch(fleet.next(600, after=600))
    fleet.network.sent.clear()
    assert "that ltca-north has stopped trusting" in str(refusal(unit.fetch, trip))
    assert not asked(fleet)


def test_a_visitor_gets_nothing_there_and_then_turns_to_another(fleet):
    fleet.add_pca("pca-spare", "south", "ieee1609dot2")
    unit = fleet.enrolled()
    withdraw("south")
    assert refusal(unit.fetch, fleet.next(1200), domain="south").code == Code.UNTRUSTED
    assert {held.period.start for held in unit.pseudonyms()} == set(
        range(fleet.world.now + 600, fleet.world.now + 1200, 60)
    )


def test_the_pca_refuses_any_client_but_repeats_an_answer_that_it_gave(fleet):
    vehicle = fleet.world.vehicle()
    request = vehicle.pseudonym_request(vehicle.ticket("pca-north"))
    issued, later = vehicle.send("pca-north", request), vehicle.ticket("pca-north", vehicle.cell(1))
    withdraw()
    secmace("trust", "ltca-north", "ltca-south", "--withdraw")  # a later change keeps the first
    assert vehicle.send("pca-north", request) == issued
    assert "ltca-north has stopped trusting pca-north" in str(refusal(vehicle.spend, later))
