from authority import audit
from ra.models import Case
from tests.revocation.probes import states
from vpki.protocol.evidence import verify_evidence


def test_a_foreign_pseudonym_leads_to_eviction_in_both_domains(world):
    offender, bystander = world.vehicle(), world.vehicle()
    abroad = offender.pseudonyms("pca-south", via=["ltca-south"])
    at_home = offender.pseudonyms("pca-north", offender.cell(1))
    innocent = bystander.pseudonyms("pca-north")
    assert states(world, abroad) == {"good"}

    case = world.run_case(abroad[3].encoded)

    assert case.state == Case.State.DONE, case.note
    assert states(world, abroad) == {"revoked"}
    assert states(world, at_home) == {"revoked"}
    assert states(world, innocent) == {"good"}
    finding = verify_evidence(case.evidence, world.root.certificate)
    assert finding.identity.vehicle_id == offender.record.identifier
    assert [a.name for a in finding.chain] == ["pca-south", "ltca-south", "ltca-north"]
    world.run_tasks()
    state = audit.verify_log()
    assert state.signed_up_to == state.entries > 0
