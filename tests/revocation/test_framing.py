"""Rule 15: authorities that put a credential of their own on another's ticket."""

import pytest
from msgspec.structs import replace

import ltca.resolving
import pca.resolving
from authority.models import AuditEntry
from ltca.allocation import sign_ticket
from ltca.kinds import Assignment
from ltca.models import Exchange, Ticket
from pca import issuing
from pca.models import Batch
from ra import cases
from tests.revocation.probes import both_formats, secmace
from tests.revocation.test_liars import lie
from tests.support.raw_vehicle import HeldTicket
from vehicles.models import Vehicle
from vpki.errors import Refusal
from vpki.formats.registry import read_pseudonym
from vpki.hashes import bound_leaf, exchanged_ticket_ik, hide_target, hops_salt, new_rnd
from vpki.keys import SoftwareKey, encode_key, jws
from vpki.protocol.binding import leaves_of
from vpki.protocol.evidence import Evidence, verify_evidence
from vpki.protocol.resolution import Origin
from vpki.protocol.tickets import verify_ticket

PROVEN = "the vehicle itself signed for this key"


def own_pseudonym(world, name, monkeypatch):
    """The PCA certifies its own key on the one ticket that it has seen, and answers for it."""
    host, batch = world.authority(name), Batch.objects.get()
    ticket, key = verify_ticket(batch.ticket, world.directory), SoftwareKey.generate()
    slots, keys = ticket.claims.period.split(60)[:1], [encode_key(key.public_key)]
    [issued] = issuing.mint(host, [host.key_at(world.now)], ticket, keys, slots).issued
    forged = read_pseudonym(issued.certificate)
    monkeypatch.setattr(pca.resolving, "find_pseudonym", lambda *_: (batch, issued.rnd, forged.ik))
    return forged, batch


def stories(spent, item):
    salt = new_rnd()
    return {
        "no opening": lambda o: o,
        "another's salt": lambda o: o | {"salt": salt},
        "a leaf of its own": lambda o: (
            o | {"leaves": bound_leaf(item, salt) + spent.proof[16:], "salt": salt}
        ),
        "an old ticket": lambda o: (
            {k: v for k, v in o.items() if k != "leaves"} | {"target_rnd": spent.target_rnd}
        ),
        "the leaves as Rnd": lambda o: (
            {k: v for k, v in o.items() if k != "leaves"}
            | {"target_rnd": spent.proof[:32].ljust(32)}
        ),
        "a station's ticket": lambda o: (
            {k: v for k, v in o.items() if k != "leaves"}
            | {"target_rnd": spent.target_rnd, "tagged_keys": item}
        ),
    }


each_story = pytest.mark.parametrize("story", stories(None, b""))


def assert_named(world, case, liar):
    assert (case.state, case.vehicle_id) == ("mismatch", "")
    assert liar in case.note
    assert not Vehicle.objects.exclude(status="active").exists()
    assert not AuditEntry.objects.filter(action="identity-asked").exists()
    finding = verify_evidence(case.evidence, world.root.certificate)
    assert (finding.mismatch.authority, finding.proven, finding.identity) == (liar, True, None)


@each_story
@pytest.mark.parametrize("action", ["identify", "evict-only"])
def test_a_pca_cannot_put_its_key_on_a_bound_ticket(fleet, monkeypatch, story, action):
    fleet.supplied()
    forged, batch = own_pseudonym(fleet.world, "pca-north", monkeypatch)
    lie(monkeypatch, pca.resolving, stories(batch, forged.key)[story])
    assert_named(fleet.world, fleet.world.run_case(forged.encoded, action), "pca-north")


@each_story
def test_a_foreign_ltca_cannot_put_its_ticket_on_a_bound_one(fleet, monkeypatch, story):
    world, rnd, own = fleet.world, new_rnd(), new_rnd()
    fleet.enrolled().fetch(fleet.next(600), domain="south")
    spent, host = Exchange.objects.get(), world.authority("ltca-south")
    period = verify_ticket(spent.ticket, world.directory).claims.period
    target = hide_target(world.authority("pca-south").id, own)
    ik = exchanged_ticket_ik(spent.ik, period, rnd)
    forged = sign_ticket(host, target, period, ik, rnd, 1, Assignment())
    forged.exchange = spent
    Ticket.objects.filter(exchange=spent).delete()
    forged.save()
    held = HeldTicket(forged.jws, "pca-south", own, 1, hops_salt(rnd))
    offence = world.vehicle("south").spend(held)[0]
    lie(monkeypatch, ltca.resolving, stories(spent, target)[story])
    assert_named(world, world.run_case(offence.encoded, "identify"), "ltca-south")


def test_on_an_unbound_ticket_the_case_says_whose_word_it_is(world, monkeypatch, tmp_path):
    victim = world.vehicle()
    victim.pseudonyms("pca-north")
    case = world.run_case(own_pseudonym(world, "pca-north", monkeypatch)[0].encoded, "identify")
    assert case.vehicle_id == victim.record.identifier
    said = offline(world, case, tmp_path)
    assert "rests on the word of pca-north" in said["basis"] == cases.basis_of(case)
    assert (
        said["on_word_of"],
        verify_evidence(case.evidence, world.root.certificate).evidence.version,
    ) == (["pca-north"], 1)


def offline(world, case, folder):
    (file := folder / "evidence.jws").write_text(case.evidence)
    return secmace("verify_evidence", file, "--root", world.root.folder / "root.pem")


@both_formats
@pytest.mark.parametrize("archived", [False, True])
def test_a_bound_case_proves_the_key_and_opens_no_other(fleet, domain, archived, tmp_path):
    world, unit = fleet.world, fleet.enrolled()
    held = unit.fetch(fleet.next(600), domain=domain)
    secrets = [row.target_rnd for model in (Batch, Exchange) for row in model.objects.all()]
    if archived:
        world.wait(3600)
        world.run_tasks("archive_records")
        assert not (Batch.objects.exists() or Exchange.objects.exists())
    case = world.run_case(held[3].encoded, "identify")
    said = offline(world, case, tmp_path)
    assert (said["vehicle"], said["on_word_of"]) == (unit.record.identifier, [])
    assert PROVEN in said["basis"] == cases.basis_of(case)

    origins = [jws.read(hop.reply, Origin).unverified for hop in case.hops.all()]
    shown = {getattr(o, name) for o in origins for name in ("rnd", "salt", "target_rnd")}
    assert not shown & set(secrets)
    leaves, known = origins[0].leaves, [each for each in shown if isinstance(each, bytes)]
    assert [p for p in held if any(bound_leaf(p.key, x) in leaves for x in known)] == [held[3]]
    assert not any(leaves_of(x, [held[0].key]) in leaves for x in known)


def test_binding_holds_over_several_exchanges_and_one_unbound_hop_is_named(world):
    for unbound, expected in ((None, []), (1, ["ltca-north"])):
        car, route = world.vehicle(), ["ltca-south", "ltca-north", "pca-north"]
        offence = car.bound_pseudonyms(route, unbound)[0]
        finding = verify_evidence(
            world.run_case(offence.encoded, "identify").evidence, world.root.certificate
        )
        assert (finding.identity.vehicle_id, finding.on_word_of) == (
            car.record.identifier,
            expected,
        )
        assert (PROVEN in finding.basis) == (not expected)


def test_an_ra_cannot_pass_one_keys_opening_off_for_another(fleet):
    world, held = fleet.world, fleet.enrolled().fetch(fleet.next(600))
    evidence = verify_evidence(
        world.run_case(held[0].encoded, "identify").evidence, world.root.certificate
    ).evidence
    forged = world.authority("ra").sign(replace(evidence, pseudonym=held[1].encoded), world.now)
    finding = verify_evidence(forged, world.root.certificate)
    assert (finding.identity, finding.proven) == (None, False)


def test_a_pca_cannot_pass_its_word_off_as_proof_by_adding_an_ltc(world, monkeypatch):
    world.vehicle().pseudonyms("pca-north")
    forged = own_pseudonym(world, "pca-north", monkeypatch)[0]
    lie(monkeypatch, pca.resolving, lambda origin: origin | {"ltc": b"anything"})
    assert_named(world, world.run_case(forged.encoded, "identify"), "pca-north")


@pytest.mark.parametrize("left_out", ["ltca-north", "ltca-south"])
def test_an_ra_cannot_blame_an_authority_by_leaving_out_the_next_ones_entry(world, left_out):
    offence = world.vehicle().pseudonyms("pca-south", via=("ltca-south",))[0]
    evidence = jws.read(world.run_case(offence.encoded, "identify").evidence, Evidence).unverified
    entries = [x.jws for x in world.directory.entries.values() if x.name != left_out]
    forged = world.authority("ra").sign(replace(evidence, entries=entries), world.now)
    with pytest.raises(Refusal):
        verify_evidence(forged, world.root.certificate)
