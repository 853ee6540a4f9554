from authority import audit
from ra.models import Case
from vpki import ocsp
from vpki.calls import call
from vpki.evidence import verify_evidence


def status_of(world, pca, pseudonyms):
    listing = world.host(pca).listing
    issuer = listing.certificates[0].x509
    request = ocsp.build_request([pseudonym.serial for pseudonym in pseudonyms], issuer)
    answer = call(world.transport, listing, "/v1/ocsp", world.now, body=request).body
    return {status.state for status in ocsp.read_response(answer, request, issuer, world.now, 30)}


def test_a_foreign_pseudonym_leads_to_eviction_in_both_domains(world):
    offender, bystander = world.vehicle(), world.vehicle()
    abroad = offender.pseudonyms("pca-south", via=["ltca-south"])
    at_home = offender.pseudonyms("pca-north", offender.cell(1))
    innocent = bystander.pseudonyms("pca-north")
    assert status_of(world, "pca-south", abroad) == {"good"}

    case = world.run_case(abroad[3].encoded)

    assert case.state == Case.State.DONE, case.note
    assert status_of(world, "pca-south", abroad) == {"revoked"}
    assert status_of(world, "pca-north", at_home) == {"revoked"}
    assert status_of(world, "pca-north", innocent) == {"good"}
    finding = verify_evidence(case.evidence, world.root.certificate)
    assert finding.identity.vehicle_id == offender.record.identifier
    assert [a.name for a in finding.chain] == ["pca-south", "ltca-south", "ltca-north"]
    world.run_tasks()
    state = audit.verify_log()
    assert state.signed_up_to == state.entries > 0
