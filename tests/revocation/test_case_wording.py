"""What operators are told of a case claims no more than has happened."""

import pytest

from ra import cases
from tests.revocation.probes import retry, secmace


@pytest.mark.parametrize(
    ("action", "checked"), [("evict-only", "pca-north"), ("identify", "pca-north, ltca-north")]
)
def test_an_ik_is_said_to_match_only_where_it_was_recomputed(world, action, checked):
    case = world.run_case(world.vehicle().pseudonyms("pca-north")[0].encoded, action)
    reader = world.operator("reader", "ra-identity-viewer")
    path, root = world.folder / "evidence.jws", world.root.folder / "root.pem"
    path.write_bytes(cases.export_evidence(world.authority("ra"), reader, case, world.now))
    said = secmace("verify_evidence", path, "--root", root, as_json=False)
    assert f"The IK matches at: {checked}.\n" in said


def test_a_case_that_waits_for_consent_is_not_called_refused(world):
    secmace("consent", "require", "identify", "--ltca", "ltca-north")
    offence = world.vehicle().pseudonyms("pca-north")[0]
    case = retry(world, world.run_case(offence.encoded, "identify"))
    assert case.state == "waiting"
    assert "ltca-north" in case.note and "refused" not in case.note
