import pytest
from django.core.management import CommandError
from msgspec.structs import replace

from tests.revocation.probes import both_formats, message, refused, secmace
from vpki.directory.root import Root
from vpki.errors import Refusal
from vpki.keys import jws
from vpki.protocol.evidence import Evidence, verify_evidence
from vpki.protocol.resolution import Done


def evidence_of(world, action="evict", domain="north"):
    vehicle = world.vehicle(domain)
    offence = message(vehicle, vehicle.pseudonyms(f"pca-{domain}")[0])
    return vehicle, world.run_case(offence, action).evidence


@both_formats
def test_evidence_is_verified_years_later_with_the_root_alone(
    world, domain, django_assert_num_queries
):
    vehicle, token = evidence_of(world, domain=domain)
    path = world.folder / "evidence.jws"
    path.write_text(token + "\r\n", encoding="utf-16")
    world.wait(10 * 365 * 86_400)
    world.transport.listeners.clear()
    with django_assert_num_queries(0):
        found = secmace("verify_evidence", path, "--root", world.root.folder / "root.pem")
    assert found["vehicle"] == vehicle.record.identifier
    assert found["chain"] == [f"pca-{domain}", f"ltca-{domain}"]


def test_altered_evidence_and_another_root_are_refused(world):
    _, token = evidence_of(world)
    for at in range(10, len(token) - 2, len(token) // 40):
        altered = token[:at] + ("A" if token[at] != "A" else "B") + token[at + 1 :]
        with pytest.raises(Refusal):
            verify_evidence(altered, world.root.certificate)
    with refused("untrusted"):
        verify_evidence(token, Root.create(world.folder / "other", "root", world.now).certificate)


def test_an_ra_cannot_sign_a_story_that_the_authorities_did_not_tell(world):
    real, other = (jws.read(evidence_of(world)[1], Evidence).unverified for _ in range(2))
    synced = replace(jws.read(real.revocation, Done).unverified, order="sync")
    for change in (
        {"pseudonym": other.pseudonym},
        {"message": other.message},
        {"hops": other.hops},
        {"hops": [real.hops[0], other.hops[1]]},
        {"hops": real.hops[:1]},
        {"hops": real.hops * 2},
        {"hops": []},
        {"revocation": None},
        {"revocation": other.revocation},
        {"revocation": world.authority("ltca-north").sign(synced, world.now)},
        {"action": "revoke-pseudonyms"},
    ):
        with refused("bad-proof"):
            token = world.authority("ra").sign(replace(real, **change), world.now)
            verify_evidence(token, world.root.certificate)
    pca = world.authority("pca-north")
    with refused("untrusted", "not certified as RA"):
        verify_evidence(pca.sign(replace(real, iss=pca.id), world.now), world.root.certificate)


def test_with_the_roots_crl_evidence_from_a_revoked_authority_is_refused(world):
    path, root = world.folder / "evidence.jws", world.root.folder
    path.write_text(evidence_of(world)[1])
    command = "verify_evidence", path, "--root", root / "root.pem", "--crl", root / "root.crl"
    assert secmace(*command)["vehicle"]
    world.root.publish_crl(world.now, revoke=["ltca-north"])
    with pytest.raises(CommandError, match="ltca-north is revoked"):
        secmace(*command)
