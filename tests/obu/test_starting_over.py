"""After an eviction, a change of unit or an expired LTC: what is so, until when, what to do."""

import pytest

from authority.issuance import domains
from obu import Code
from tests.obu.rig import Drive, refusal
from tests.obu.test_messages import both_formats, evict
from vehicles import registry
from vpki.period import DAY, show_time


def new_token(fleet, obu, domain="north"):
    world = fleet.world
    return registry.issue_token(world.authority(f"ltca-{domain}"), obu.record, "test", world.now)


@pytest.mark.parametrize("domain", ["north", "south"])
def test_a_reinstated_vehicle_does_not_sign_with_its_revoked_pseudonyms(fleet, domain):
    world, obu = fleet.world, fleet.enrolled()
    obu.fetch(fleet.next(1200), domain=domain)
    until = show_time(world.now + 1200)
    world.run_case(obu.current().encoded)  # and no CRL says so yet
    assert "enrol again" in str(refusal(obu.fetch, fleet.next(1800)))
    obu.record.refresh_from_db()
    registry.reinstate(world.authority("ltca-north"), obu.record, "cleared", "test", world.now)
    obu.enrol(new_token(fleet, obu))

    for error in (refusal(obu.sign, b"x"), refusal(obu.fetch, fleet.next(1800))):
        assert error.code == Code.REVOKED
        assert f"revoked until {until}" in str(error) and f"--from {until}" in str(error)
    status = obu.status()
    assert (status["supplied_until"], obu.current()) == (None, None)
    assert f"revoked until {until}" in status["problems"][0]
    world.wait(1200)
    assert obu.verify(obu.sign(b"x")).payload == b"x"
    assert obu.status()["problems"] == []


def test_enrolling_again_without_an_eviction_keeps_the_pseudonyms(fleet):
    obu = fleet.supplied()
    obu.enrol(new_token(fleet, obu))
    assert len(obu.pseudonyms()) == 10


@pytest.mark.parametrize("pieces", [False, True])
@both_formats
def test_a_unit_that_finds_itself_on_a_crl_stops_signing(fleet, domain, pieces):
    obu, honest = fleet.supplied(domain), fleet.supplied(domain)
    evict(fleet, obu)
    for unit in (obu, honest):
        unit.update_crls(pieces=pieces)
    assert refusal(obu.sign, b"x").code == Code.REVOKED
    assert len(honest.pseudonyms()) == 10


def test_a_replacement_unit_is_told_until_when_and_run_goes_on_from_there(fleet, caplog):
    old, new = fleet.enrolled(), fleet.create()
    old.fetch(fleet.next(1800))
    until = show_time(fleet.world.now + 1800)
    new.enrol(new_token(fleet, old))
    error = refusal(new.fetch, fleet.next(600))
    assert error.code == Code.OVERLAP
    assert f"tickets until {until}, to an earlier unit" in str(error)
    assert until in new.status()["problems"][0]
    assert f"tickets until {until}" in str(refusal(new.sign, b"x"))
    new.run(Drive(fleet.world, 1810), stock=0)
    assert caplog.text.count(f"tickets until {until}") == 1
    assert new.current()


def test_a_unit_with_an_expired_ltc_is_told_to_enrol_again(fleet):
    world = fleet.world
    domains.change_periods(domains.find_domain("north"), "test", world.now, None, DAY)
    obu, end = fleet.enrolled(), show_time(world.now + DAY)
    world.wait(DAY + 600)
    world.run_tasks()
    errors = refusal(obu.fetch, fleet.next(60)), refusal(obu.renew), refusal(obu.sign, b"x")
    assert {error.code for error in errors} == {Code.EXPIRED}
    for text in (*map(str, errors), *obu.status()["problems"]):
        assert f"expired at {end}" in text
        assert "secmace-obu enrol" in text
    obu.enrol(new_token(fleet, obu))
    assert obu.fetch(fleet.next(60))
