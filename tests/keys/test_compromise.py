import pytest
from msgspec.structs import replace

from authority.models import Heartbeat
from authority.node import snapshot
from tests.keys.rolling import advance_to, generations, key_ids, roll
from tests.revocation.probes import (
    both_formats,
    crl,
    refused,
    retry,
    revoke_at_root,
    secmace,
    states,
)
from vpki.directory import Directory
from vpki.keys import SoftwareKey, jws
from vpki.protocol.evidence import verify_evidence


def in_use(world, name):
    return world.authority(name).key_at(world.now).certificate.subject.generation


@both_formats
@pytest.mark.parametrize("revoked_first", [False, True])
def test_the_successor_of_a_revoked_pca_key_takes_over_at_once(world, domain, revoked_first):
    pca, vehicle = f"pca-{domain}", world.vehicle(domain)
    old, [stolen] = vehicle.pseudonyms(pca), key_ids(world, pca)
    steps = [lambda: roll(world, pca), lambda: revoke_at_root(world, stolen)]
    for step in reversed(steps) if revoked_first else steps:
        step()
    new = vehicle.pseudonyms(pca, vehicle.cell(1))
    assert (generations(world, new), states(world, new)) == ({2}, {"good"})
    assert crl(world, pca, generation=2).next_update > world.now
    with refused("revoked"):
        world.directory.verify_pseudonym(old[0])
    assert f"key 1, {stolen}: REVOKED" in secmace("status", as_json=False)
    assert secmace("root_crl", "--root", world.root.folder)["revoked"] == [f"key {stolen} of {pca}"]


def test_a_revoked_ltca_key_voids_its_tickets_and_ltcs_and_shields_nobody(world):
    offender, honest = world.vehicle(), world.vehicle()
    pseudonyms, ticket = offender.pseudonyms("pca-north"), honest.ticket("pca-north")
    roll(world, "ltca-north")
    revoke_at_root(world, key_ids(world, "ltca-north")[0])
    for attempt in (lambda: honest.spend(ticket), honest.renew):
        with refused("revoked"):
            attempt()
    honest.key = SoftwareKey.generate()
    honest.enrol(secmace("vehicle", "token", honest.record, "--ltca", "ltca-north")["token"])
    assert honest.pseudonyms("pca-north", honest.cell(1))

    case = world.run_case(pseudonyms[0].encoded)
    assert (case.vehicle_id, states(world, pseudonyms)) == (offender.record.identifier, {"revoked"})
    assert verify_evidence(case.evidence, world.root.certificate).identity


def test_a_case_under_way_outlives_the_keys_of_its_ra_and_of_an_ltca(world):
    abroad = world.vehicle().pseudonyms("pca-south", via=["ltca-south"])
    world.transport.down = {"ltca-north"}
    case = world.run_case(abroad[0].encoded)
    for name in ("ra", "ltca-south"):
        revoke_at_root(world, key_ids(world, name)[0])
        roll(world, name)
    world.transport.down = set()
    assert retry(world, case).state == "done"
    crls = [(world.root.folder / "root.crl").read_bytes()]
    assert verify_evidence(case.evidence, world.root.certificate, crls=crls).identity


def test_a_revoked_second_key_passes_to_the_third_and_not_back_to_the_first(world):
    advance_to(world, roll(world, "pca-north") + 1)
    roll(world, "pca-north")
    assert in_use(world, "pca-north") == 2
    revoke_at_root(world, key_ids(world, "pca-north")[1])
    assert in_use(world, "pca-north") == 3


def test_a_key_revoked_before_its_turn_does_not_hurry_the_next_rollover(world):
    turn = roll(world, "pca-north")
    revoke_at_root(world, key_ids(world, "pca-north")[1])
    advance_to(world, turn + 1)
    since = roll(world, "pca-north")
    assert in_use(world, "pca-north") == 1
    advance_to(world, since)
    assert in_use(world, "pca-north") == 3


def test_an_old_key_cannot_take_back_the_directory_entry(world):
    old = world.authority("pca-north")
    roll(world, "pca-north")
    claim = replace(old.entry.claims, url="https://thief.test", sequence=2**40)
    entries = [
        jws.sign(claim, old.key_at(world.now).signer),
        world.authority("pca-north").entry.jws,
    ]
    assert Directory(world.directory.trust, entries).get(old.id).url == world.url("pca-north")


def test_a_lost_key_stops_no_other_authority_and_can_be_replaced(world, settings):
    lost = world.authority("pca-north").key_at(world.now)
    (settings.SECMACE_HOME / lost.location).unlink()
    snapshot._open.cache_clear()
    advance_to(world, world.now + 6 * 3600)
    assert "pca-north" in Heartbeat.objects.get(pk="authority.tasks.refresh_directory").error
    assert (
        world.authority("ra").entry.claims.sequence
        == crl(world, "pca-south").this_update
        == world.now
    )
    roll(world, "pca-north")
    assert crl(world, "pca-north", generation=2).this_update == world.now
    revoke_at_root(world, lost.certificate.key_id)
    assert generations(world, world.vehicle().pseudonyms("pca-north")) == {2}
