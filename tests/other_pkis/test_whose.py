"""Another PKI's message at an enrolled unit, and at an RA."""

import pytest
from django.core.management import CommandError

from ra import cases
from ra.models import Case
from tests.its.pki import alter
from tests.obu.rig import Drive
from tests.other_pkis.maker import Maker
from tests.revocation.probes import refused, secmace
from tests.support.waiting import wait_for
from vpki.errors import Code
from vpki.its.messages import sign_data
from vpki.keys import SoftwareKey


def trust(unit, maker):
    unit.trust.add(maker.managers_list(), maker.manager.encoded)
    unit.trust.add(maker.roots_list())


def test_a_unit_verifies_both_pkis_and_its_directory_gains_nobody(fleet):
    unit, maker = fleet.supplied("south", on_disk=True), Maker(fleet.world.now)
    car, entries = maker.car(), set(unit.directory().entries)
    with refused(Code.UNTRUSTED, "trust add"):
        unit.verify(maker.signed(car))
    trust(fleet.reopen(), maker)  # as another process would
    assert unit.verify(maker.signed(car)).root == "Alpha root"
    assert unit.verify(maker.signed(car, signer=("digest", car.id))).signer == car.id
    assert unit.verify(unit.sign(b"ours")).root is None
    assert set(unit.directory().entries) == entries
    with refused(Code.UNTRUSTED, "ask the operator of Alpha AA"):
        unit.report(maker.signed(car))
    unit.trust.remove("Manager")
    with refused(Code.UNTRUSTED):
        unit.verify(maker.signed(car))


def test_trusting_our_own_root_as_another_gets_nothing_past_a_crl(fleet):
    unit, sender = fleet.supplied("south"), fleet.supplied("south")
    for certificate in unit.directory().find("pca-south").certificates[-1].its_chain[1:]:
        unit.trust.add(certificate)
    message = sender.sign(b"lie")
    fleet.world.run_case(message)
    fleet.world.run_tasks("publish_crls")
    unit.update_crls()
    with refused(Code.REVOKED):
        unit.verify(message)


@pytest.mark.parametrize("asked", [False, True])
def test_a_running_unit_calls_other_pkis_only_when_told_to(fleet, monkeypatch, asked):
    unit, calls = fleet.supplied("south"), []
    monkeypatch.setattr("obu.unit.keep_trust", lambda others, _: calls.append(others))
    trust(unit, Maker(fleet.world.now))
    unit.run(Drive(fleet.world, 10), stock=0, update_trust=asked)
    wait_for(lambda: calls == [unit.trust] * asked, "the updates")
    assert not any("example" in host for host, *_ in fleet.network.sent)


def test_an_ra_says_whose_a_message_is_and_whom_to_ask(world, tmp_path):
    maker, analyst = Maker(world.now), world.operator("ann", "ra-analyst")

    def file(message):
        ra = world.authority("ra")
        cases.file_case(ra, analyst, message, Case.Action.EVICT, "false alarms", world.now)

    with refused(Code.UNTRUSTED, f"another PKI.*{maker.aa.id.hex()}.*other_pki add"):
        file(maker.cam())
    files = {"ectl": maker.managers_list(), "ctl": maker.roots_list(), "tlm": maker.manager.encoded}
    for name, content in files.items():
        (tmp_path / name).write_bytes(content)
    ectl, ctl, tlm = (tmp_path / name for name in files)
    with pytest.raises(CommandError, match=r"ctl.*no trusted root"):
        secmace("other_pki", "add", ctl, ectl, "--manager", tlm, "--at", "ra")
    secmace("other_pki", "add", ectl, ctl, "--manager", tlm, "--at", "ra")
    for shown in (maker.cam(), maker.car().encoded):
        with refused(Code.UNTRUSTED, "Alpha root.*ask the operator of Alpha AA, at http://aa.exa"):
            file(shown)
    car = maker.car()
    forged = sign_data(b"", 36, world.now, alter(car.encoded, -1), SoftwareKey(car.key))
    with refused(Code.UNTRUSTED, "claims to be from Alpha AA.*did not issue it"):
        file(forged)
    assert not Case.objects.exists()
    assert secmace("other_pki", "list", "--at", "pca-south")["roots"] == []
    assert secmace("other_pki", "remove", "Manager", "--at", "ra")["roots"] == []
