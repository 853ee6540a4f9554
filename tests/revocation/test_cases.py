import base64
import hashlib

import pytest
from django.db import IntegrityError, transaction

from authority.models import AuditEntry
from ra import cases
from ra.models import Case
from tests.revocation.probes import (
    both_formats,
    crl,
    listed,
    ltc_state,
    message,
    refused,
    states,
    with_s_flipped,
)
from vpki.formats.registry import read_pseudonym
from vpki.protocol.evidence import verify_evidence


def file(world, user, data, reason="false alarms", **options):
    action = Case.Action.EVICT
    return cases.file_case(world.authority("ra"), user, data, action, reason, world.now, **options)


def orders_sent(world):
    return [(to, path) for to, _, path, *_ in world.transport.requests if "/v1/ra/" in path]


@both_formats
def test_revoking_a_tickets_pseudonyms_asks_no_ltca_and_spares_the_rest(world, domain):
    vehicle, pca = world.vehicle(domain), f"pca-{domain}"
    now, later = vehicle.pseudonyms(pca), vehicle.pseudonyms(pca, vehicle.cell(1))
    case = world.run_case(now[0].encoded, "revoke-pseudonyms")
    assert (case.state, case.vehicle_id) == ("done", "")
    assert "revoked 10 unexpired" in case.note
    assert {to for to, _ in orders_sent(world)} == {pca}
    assert (states(world, now), states(world, later)) == ({"revoked"}, {"good"})
    assert ltc_state(world, vehicle) == "good"
    assert verify_evidence(case.evidence, world.root.certificate).identity is None


@both_formats
def test_identifying_revokes_nothing_and_shows_the_vehicle_only_to_a_viewer(world, domain):
    vehicle = world.vehicle(domain)
    pseudonyms = vehicle.pseudonyms(f"pca-{domain}")
    case, ra = world.run_case(pseudonyms[2].encoded, "identify"), world.authority("ra")
    assert (states(world, pseudonyms), ltc_state(world, vehicle)) == ({"good"}, "good")
    for look in (cases.reveal_identity, cases.export_evidence):
        with refused("not-permitted"):
            look(ra, case.filed_by, case, world.now)
    viewer = world.operator("viewer", "ra-identity-viewer")
    assert cases.reveal_identity(ra, viewer, case, world.now) == (vehicle.record.identifier, domain)
    assert AuditEntry.objects.filter(actor="viewer", action="identity-viewed").count() == 1
    at_ra = AuditEntry.objects.filter(authority="ra").values_list("subject", "detail")
    assert vehicle.record.identifier not in f"{list(at_ra)} {case.note}"


@both_formats
def test_a_case_starts_from_a_pseudonym_or_message_in_any_encoding(world, domain):
    vehicle, analyst = world.vehicle(domain), world.operator("analyst", "ra-analyst")
    pseudonym = vehicle.pseudonyms(f"pca-{domain}")[0]
    signed = message(vehicle, pseudonym)
    for raw, kept in ((pseudonym.encoded, None), (signed, signed)):
        spelled = raw.hex().encode(), raw.hex(":").upper().encode(), base64.encodebytes(raw)
        for data in (raw, *spelled, raw.hex().encode("utf-16")):
            case = file(world, analyst, data)
            assert (case.pseudonym, case.message) == (pseudonym.encoded, kept)


@both_formats
def test_a_message_that_names_its_signer_by_digest_needs_that_pseudonym(world, domain):
    vehicle, analyst = world.vehicle(domain), world.operator("analyst", "ra-analyst")
    own, other, *_ = vehicle.pseudonyms(f"pca-{domain}")
    short = message(vehicle, own, attach=False)
    with refused("malformed", "by digest only"):
        file(world, analyst, short)
    with refused("untrusted"):
        file(world, analyst, short, signer=other.encoded)
    with refused("bad-proof"):
        file(world, analyst, message(vehicle, own), signer=other.encoded)
    case = file(world, analyst, short, signer=own.encoded)
    cases.approve(world.authority("ra"), world.operator("approver", "ra-approver"), case, world.now)
    world.run_tasks("run_cases")
    finding = verify_evidence(Case.objects.get().evidence, world.root.certificate)
    assert finding.evidence.message == short
    assert finding.identity.vehicle_id == vehicle.record.identifier


@both_formats
def test_no_case_starts_from_what_is_forged_or_out_of_its_time(world, domain):
    vehicle, analyst = world.vehicle(domain), world.operator("analyst", "ra-analyst")
    pseudonym = vehicle.pseudonyms(f"pca-{domain}")[1]
    for time in (pseudonym.period.start - 1, pseudonym.period.end):
        with refused("expired", "dated outside"):
            file(world, analyst, message(vehicle, pseudonym, time))
    with refused("bad-signature"):
        file(world, analyst, pseudonym.encoded[:-1] + bytes([pseudonym.encoded[-1] ^ 1]))
    for data in (b"", b"not a pseudonym", vehicle.ltc):
        with refused("malformed"):
            file(world, analyst, data)
    with refused("malformed", "reason"):
        file(world, analyst, pseudonym.encoded, " ")
    assert not Case.objects.exists()


def test_flipping_s_neither_hides_a_pseudonym_nor_takes_it_off_the_crl(world):
    vehicle = world.vehicle("south")
    pseudonyms = vehicle.pseudonyms("pca-south")
    twins = [read_pseudonym(with_s_flipped(pseudonym)) for pseudonym in pseudonyms]
    assert twins[0].encoded != pseudonyms[0].encoded
    assert world.run_case(message(vehicle, twins[0])).vehicle_id == vehicle.record.identifier
    world.run_tasks("publish_crls")
    assert states(world, twins) == {"revoked"}
    hashes = {hashlib.sha256(p.encoded).digest()[-10:] for p in pseudonyms + twins}
    assert listed(crl(world, "pca-south")) == hashes


@pytest.mark.parametrize("superuser", [False, True])
def test_nothing_is_asked_until_a_second_operator_approves(world, superuser):
    ra, pseudonym = world.authority("ra"), world.vehicle().pseudonyms("pca-north")[0]
    first = world.operator("first", "ra-analyst", "ra-approver", superuser=superuser)
    case = file(world, first, pseudonym.encoded)
    for user in (first, world.operator("second", "ra-analyst")):
        with refused("not-permitted"):
            cases.approve(ra, user, case, world.now)
    for change in ({"state": "running"}, {"state": "running", "decided_by": first}):
        with pytest.raises(IntegrityError), transaction.atomic():
            Case.objects.update(**change)
    world.run_tasks("run_cases")
    assert orders_sent(world) == []

    cases.approve(ra, world.operator("third", superuser=True), case, world.now)
    with refused("conflict"):
        cases.reject(ra, world.operator("late", "ra-approver"), case, "no", world.now)
    world.run_tasks("run_cases")
    assert Case.objects.get().state == "done"


def test_a_rejected_or_withdrawn_case_never_runs(world):
    ra, pseudonym = world.authority("ra"), world.vehicle().pseudonyms("pca-north")[0]
    analyst, approver = world.operator("a", "ra-analyst"), world.operator("b", "ra-approver")
    with refused("not-permitted"):
        file(world, approver, pseudonym.encoded)
    cases.reject(ra, approver, file(world, analyst, pseudonym.encoded), "weak", world.now)
    cases.cancel(ra, analyst, file(world, analyst, pseudonym.encoded), "mistake", world.now)
    world.run_tasks("run_cases")
    assert [case.state for case in Case.objects.order_by("pk")] == ["rejected", "cancelled"]
    assert orders_sent(world) == []


def test_a_chain_of_ten_exchanges_is_followed_and_revoked(world):
    vehicle = world.vehicle()
    pseudonyms = vehicle.pseudonyms("pca-north", via=["ltca-south", "ltca-north"] * 5)
    case = world.run_case(pseudonyms[0].encoded)
    assert (case.state, case.vehicle_id) == ("done", vehicle.record.identifier)
    assert len(verify_evidence(case.evidence, world.root.certificate).chain) == 12
    assert states(world, pseudonyms) == {"revoked"}
