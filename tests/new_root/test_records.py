"""Evidence and reports, from before and after a change, with either root."""

import pytest
from django.core.management import CommandError

from tests.federation.test_third_roots import other_root
from tests.new_root.rolling import move, pem, roll_root
from tests.revocation.probes import secmace


def test_old_and_new_evidence_and_reports_verify_with_either_root_alone(fleet):
    world, unit, folder = fleet.world, fleet.enrolled(), fleet.world.folder
    for age in ("old", "new"):
        if age == "new":
            roll_root(world)
            move(world, "ltca-north", "pca-north", "ra")
        case = world.run_case(unit.fetch(fleet.next(60))[0].encoded, "identify")
        (folder / f"{age}.evidence").write_text(case.evidence)
        (folder / f"{age}.pem").write_bytes(pem(world.root))
        secmace("transparency", "--ltca", "ltca-north", "--out", folder / f"{age}.report")
    stranger = "--root", other_root(world, "other").folder / "root.pem"
    for age in ("old", "new"):
        evidence = "verify_evidence", folder / f"{age}.evidence"
        report = "transparency", "--check", folder / f"{age}.report"
        for root in (folder / "old.pem", folder / "new.pem"):
            assert secmace(*evidence, "--root", root)["vehicle"] == unit.status()["vehicle"]
            assert secmace(*report, "--root", root)["iss"] == world.authority("ltca-north").id
        assert secmace(*report)["audit_log"]
        for command in (evidence, report):
            with pytest.raises(CommandError, match="not under this root"):
                secmace(*command, *stranger)
    crl = secmace("root_crl", "--root", world.root.folder, "--revoke", "ra")["crl"]
    with pytest.raises(CommandError, match="ra is revoked"):
        secmace(
            "verify_evidence", folder / "old.evidence", "--root", folder / "new.pem", "--crl", crl
        )


def test_a_partner_checks_old_evidence_by_a_cross_certificate_for_the_new_root(fleet):
    world, folder = fleet.world, fleet.world.folder
    case = world.run_case(fleet.supplied().pseudonyms()[0].encoded, "identify")
    (folder / "evidence").write_text(case.evidence)
    roll_root(world)
    partner, ours = other_root(world, "partner"), world.root.folder / "root.pem"
    secmace("cross_certify", ours, "--root", partner.folder, "--out", folder / "cross.pem")
    given = "--cross-certificate", folder / "cross.pem", "--cross-certificate", ours
    root = "--root", partner.folder / "root.pem"
    assert secmace("verify_evidence", folder / "evidence", *root, *given)["vehicle"]
