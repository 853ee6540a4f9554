"""Authorities that answer falsely, with their real keys."""

import pytest

import ltca.resolving
import pca.resolving
from authority.models import Revocation
from ltca.models import Ticket
from pca.models import Pseudonym
from tests.revocation.probes import both_formats
from vehicles.models import Vehicle
from vpki.hashes import ticket_ik
from vpki.protocol.evidence import verify_evidence


def lie(monkeypatch, module, change):
    honest = module.origin_of
    monkeypatch.setattr(module, "origin_of", lambda *asked: change(honest(*asked)))


def assert_caught(world, case, liar, *, proven=True):
    assert case.get_state_display() == "Evidence does not match"
    assert liar in case.note
    assert (case.vehicle_id, case.hops.last().ik_matches) == ("", False)
    # An honest PCA has by then revoked the offender's own batch, and nothing else.
    own = Pseudonym.objects.filter(batch=Pseudonym.objects.get(pk=case.serial).batch_id)
    expected = set() if liar.startswith("pca") else {row.serial for row in own}
    assert {row.serial for row in Revocation.objects.all()} == expected
    assert ("pseudonyms are revoked" in case.note) == bool(expected)
    assert not Vehicle.objects.exclude(status="active").exists()
    finding = verify_evidence(case.evidence, world.root.certificate)
    assert (finding.mismatch.authority, finding.proven, finding.identity) == (liar, proven, None)


@both_formats
@pytest.mark.parametrize("action", ["evict", "revoke-pseudonyms"])
def test_a_pca_that_names_another_ticket_is_caught(world, monkeypatch, domain, action):
    offence = world.vehicle(domain).pseudonyms(f"pca-{domain}")[0]
    other = world.vehicle(domain).ticket(f"pca-{domain}")
    lie(monkeypatch, pca.resolving, lambda o: {**o, "ticket": other.jws, "target_rnd": other.rnd})
    assert_caught(world, world.run_case(offence.encoded, action), f"pca-{domain}")


def test_a_pca_that_answers_about_another_pseudonym_is_caught(world, monkeypatch):
    offence, other = (world.vehicle().pseudonyms("pca-north")[0] for _ in range(2))
    origin = pca.resolving.origin_of(
        *pca.resolving.find_pseudonym(world.authority("pca-north"), other.encoded), other.key
    )
    lie(monkeypatch, pca.resolving, lambda _: origin)
    assert_caught(world, world.run_case(offence.encoded), "pca-north", proven=False)


@pytest.mark.parametrize("fields", [{"ticket": None}, {"ticket": "a.b.c"}, {"target_rnd": None}])
def test_a_pca_that_withholds_the_ticket_is_caught(world, monkeypatch, fields):
    offence = world.vehicle().pseudonyms("pca-north")[0]
    lie(monkeypatch, pca.resolving, lambda origin: {**origin, **fields})
    assert_caught(world, world.run_case(offence.encoded), "pca-north")


def test_a_home_ltca_that_names_another_vehicle_is_caught(world, monkeypatch):
    offence, victim = world.vehicle().pseudonyms("pca-north")[0], world.vehicle()
    request = Ticket.objects.get(ik=victim.ticket("pca-north").claims.ik).request
    lie(monkeypatch, ltca.resolving, lambda o: {**o, "ltc": victim.ltc, "request": request})
    assert_caught(world, world.run_case(offence.encoded), "ltca-north")


def test_a_foreign_ltca_that_names_another_visitor_is_caught(world, monkeypatch):
    offence = world.vehicle().pseudonyms("pca-south", via=["ltca-south"])[0]
    other = world.vehicle().ticket("ltca-south")
    lie(monkeypatch, ltca.resolving, lambda o: {**o, "ticket": other.jws, "target_rnd": other.rnd})
    assert_caught(world, world.run_case(offence.encoded), "ltca-south")


@pytest.mark.parametrize("with_the_victims_request", [False, True])
def test_an_ltca_cannot_frame_a_vehicle_by_hashing_its_ltc_into_a_ticket(
    world, monkeypatch, with_the_victims_request
):
    accomplice, victim = world.vehicle(), world.vehicle()
    forged = {"ltc": victim.ltc}
    if with_the_victims_request:
        forged["request"] = Ticket.objects.get(ik=victim.ticket("pca-north").claims.ik).request
    monkeypatch.setattr("ltca.allocation.ticket_ik", lambda _, *rest: ticket_ik(victim.ltc, *rest))
    offence = accomplice.pseudonyms("pca-north")[0]
    lie(monkeypatch, ltca.resolving, lambda origin: {**origin, **forged})
    case = world.run_case(offence.encoded)
    assert "does not give the IK" not in case.note
    assert_caught(world, case, "ltca-north")


def test_a_pca_that_denies_its_own_pseudonym_is_named(world):
    offence = world.vehicle().pseudonyms("pca-north")[0]
    Pseudonym.objects.all().delete()
    case = world.run_case(offence.encoded)
    assert case.state == "failed"
    assert "pca-north has no record" in case.note
