"""No unmasking alone: consent, caps, evictions that name nobody, and the report of them."""

import uuid

import pytest
from django.core.management import CommandError
from msgspec.structs import replace

import ltca.views
from authority.models import AuditEntry
from ltca.consent import requests, rules
from ltca.management.commands import consent as consent_command
from ltca.models import RaRequest, Ticket
from ra import cases
from tests.federation.test_ra_orders import send
from tests.revocation.probes import refused, retry, secmace, states
from tests.support.world import PASSWORD
from vpki.keys import jws
from vpki.period import DAY
from vpki.protocol.evidence import Evidence, verify_evidence
from vpki.protocol.resolution import Done, Evict, Grounds, ResolveTicket
from vpki.protocol.transparency import Report

NORTH = ("--ltca", "ltca-north")


def consent(*words, **options):
    return secmace("consent", *words, *NORTH, **options)


def decide(verb, reason="court order 7", name="olga"):
    request = consent("list")["waiting"][0]["request"]
    return consent(verb, request, "--reason", reason, "--operator", name, input=PASSWORD)


def status(car):
    car.record.refresh_from_db()
    return car.record.status


def offend(world, *via):
    car = world.vehicle()
    return car, car.pseudonyms("pca-south" if via else "pca-north", via=via)


@pytest.fixture
def strict(world):
    world.operator("olga", "ltca-operator", at="ltca-north")
    consent("require", "identify")
    return world


@pytest.mark.parametrize("via", [(), ("ltca-south",)], ids=["at home", "abroad"])
def test_an_identity_leaves_only_after_an_operator_has_agreed(strict, via):
    car, held = offend(strict, *via)
    case = retry(strict, strict.run_case(held[0].encoded, "identify"))
    assert (case.state, case.vehicle_id) == ("waiting", "")
    assert "waits for an operator of ltca-north" in case.note
    [asked] = consent("list")["waiting"]
    assert (asked["ra"], asked["case"], asked["reason"]) == ("ra", case.pk, "false alarms")
    decide("agree")
    assert retry(strict, case).vehicle_id == car.record.identifier
    assert not consent("list")["waiting"]


def test_a_refusal_and_a_lapse_end_the_case_with_their_cause(strict):
    held = offend(strict)[1]
    case = strict.run_case(held[0].encoded, "identify")
    decide("refuse", "no court order")
    assert retry(strict, case).state == "refused"
    assert "no court order" in case.note
    consent("lapse", 2)
    case = strict.run_case(held[0].encoded, "identify")
    assert retry(strict, case, 7100).state == "waiting"
    strict.wait(100)
    with pytest.raises(CommandError, match="lapsed"):
        request = RaRequest.objects.last().pk
        consent("agree", request, "--reason", "late", "--operator", "olga", input=PASSWORD)
    assert (retry(strict, case).state, case.vehicle_id) == ("refused", "")
    assert "in time" in case.note


def test_only_an_operator_of_that_ltca_decides(strict):
    strict.run_case(offend(strict)[1][0].encoded, "identify")
    strict.operator("south", "ltca-operator", at="ltca-south")
    for name in ("south", "approver0"):
        with pytest.raises(CommandError, match="ltca-north"):
            decide("agree", name=name)
    assert consent("list")["waiting"]


def test_consent_is_for_one_ticket_and_the_grounds_that_were_read(strict):
    one, other = (strict.vehicle().ticket("pca-north").jws for _ in range(2))
    case = {"case": str(uuid.uuid4())}
    for reason in ("first", "second"):
        with refused("awaits-consent"):
            send(
                strict, "ltca-north", ResolveTicket, ticket=one, grounds=Grounds(1, reason), **case
            )
    assert [each["reason"] for each in consent("list")["waiting"]] == ["first"]
    decide("agree")
    with refused("awaits-consent"):
        send(strict, "ltca-north", ResolveTicket, ticket=other, **case)
    assert send(strict, "ltca-north", ResolveTicket, ticket=one, **case)


def test_the_ltca_is_not_shown_a_pseudonym_that_the_reason_has(strict):
    offence, ra = offend(strict)[1][0], strict.authority("ra")
    reason = f"ice from {offence.serial.hex()}, or {offence.serial.hex(':').upper()}!"
    filer = strict.operator("ann", "ra-analyst")
    case = cases.file_case(ra, filer, offence.encoded, "identify", reason, strict.now)
    cases.approve(ra, strict.operator("bob", "ra-approver"), case, strict.now)
    retry(strict, case)
    assert consent("list")["waiting"][0]["reason"] == "ice from [left out], or [left out]!"


@pytest.mark.parametrize("via", [(), ("ltca-south",)], ids=["at home", "abroad"])
@pytest.mark.parametrize("action", ["evict-only", "evict"])
def test_an_eviction_goes_ahead_at_once_and_names_nobody(strict, action, via):
    car, held = offend(strict, *via)
    later = car.pseudonyms("pca-north", car.cell(1))
    case = strict.run_case(held[0].encoded, action)
    assert (case.state, case.vehicle_id, status(car)) == ("done", "", "revoked")
    assert states(strict, held) == states(strict, later) == {"revoked"}
    assert not consent("list")["waiting"]
    assert not AuditEntry.objects.filter(detail__startswith="refused").exists()

    reader = strict.operator("reader", "ra-analyst")
    token = cases.export_evidence(strict.authority("ra"), reader, case, strict.now)
    finding = verify_evidence(token, strict.root.certificate)
    assert (finding.identity, finding.chain[-1].name, finding.silent) == (None, "ltca-north", [])
    assert {each.name for each in finding.followed} >= {"pca-north", "pca-south", "ltca-south"}


def test_two_evictions_of_one_vehicle_have_nothing_in_common(world):
    car = world.vehicle()
    tickets = [car.ticket("pca-north", car.cell(n)) for n in range(2)]
    tickets.append(world.vehicle().ticket("pca-north"))
    replies = [send(world, "ltca-north", Evict, ticket=each.jws).jws for each in tickets]
    done = [jws.read(each, Done).unverified for each in replies]
    assert len({replace(each, case="", ik=b"", hops_salt=b"") for each in done}) == 1
    # With which the RA could test an LTC that it knows.
    assert not {each.hops_salt for each in done} & set(Ticket.objects.values_list("rnd", flat=True))


def test_also_identify_evicts_at_once_and_waits_only_for_the_name(strict):
    for verb in ("agree", "refuse"):
        car, held = offend(strict)
        case = strict.run_case(held[0].encoded, "evict-and-identify")
        assert (case.state, status(car), states(strict, held)) == (
            "waiting",
            "revoked",
            {"revoked"},
        )
        assert case.note.startswith("The vehicle is evicted, but")
        syncs = AuditEntry.objects.filter(action="sync").count()
        decide(verb)
        assert retry(strict, case).state == "done"
        assert AuditEntry.objects.filter(action="sync").count() == syncs
        found = verify_evidence(case.evidence, strict.root.certificate).identity
        assert (found and found.vehicle_id) == (car.record.identifier if verb == "agree" else None)


def test_a_foreign_ltca_that_claims_to_have_evicted_a_visitor_is_caught(world, monkeypatch):
    car, held = offend(world, "ltca-south")

    def pretend(local, command, now):
        return ltca.resolving.find_ticket(local, command.ticket)

    monkeypatch.setattr(ltca.views.eviction, "evict_on_command", pretend)
    case = world.run_case(held[0].encoded, "evict-only")
    assert (case.state, status(car)) == ("mismatch", "active")
    assert verify_evidence(case.evidence, world.root.certificate).mismatch.authority == "ltca-south"


def test_evidence_cannot_borrow_the_eviction_of_another_ticket(world):
    case = world.run_case(offend(world)[1][0].encoded, "evict-only")
    other = world.vehicle().ticket("pca-north").jws
    borrowed = send(world, "ltca-north", Evict, ticket=other, case=str(case.uuid)).jws
    claims = replace(jws.read(case.evidence, Evidence).unverified, revocation=borrowed)
    finding = verify_evidence(world.authority("ra").sign(claims, world.now), world.root.certificate)
    assert (bool(finding.mismatch), finding.proven, finding.basis) == (True, False, "")


def test_a_stolen_key_evicts_no_more_than_the_cap_whatever_the_clock_does(world, monkeypatch):
    world.operator("olga", "ltca-operator", at="ltca-north")
    consent("cap", "evict", 2)
    monkeypatch.setattr(requests, "MOST_WAITING", 2)
    cars = [world.vehicle() for _ in range(6)]
    tickets = [car.ticket("pca-north").jws for car in cars]

    def evict(number):
        return send(world, "ltca-north", Evict, ticket=tickets[number], case=str(uuid.UUID(int=1)))

    for number in (0, 0, 1):
        evict(number)
    for number, code in ((2, "awaits-consent"), (3, "awaits-consent"), (4, "rate-limited")):
        with refused(code):
            evict(number)
    decide("agree")
    evict(2)
    world.jump(DAY + 60)
    world.run_tasks("refresh_directory")
    with refused("awaits-consent"):
        evict(4)
    assert [status(car) for car in cars] == ["revoked"] * 3 + ["active"] * 3
    world.jump(-DAY - 60)
    world.wait(DAY + 1)
    world.run_tasks("refresh_directory")
    evict(5)
    assert status(cars[5]) == "revoked"


def test_a_case_over_the_cap_says_that_it_waits_and_leaves_no_doubt(world):
    world.operator("olga", "ltca-operator", at="ltca-north")
    consent("cap", "evict", 0)
    car, held = offend(world)
    case = world.run_case(held[0].encoded, "evict-only")
    assert (case.state, case.doubt, status(car)) == ("waiting", "", "active")
    assert "agree to the eviction" in case.note
    decide("agree")
    assert (retry(world, case).state, status(car)) == ("done", "revoked")


def test_loosening_takes_two_where_the_domain_says_so(strict):
    consent("cap", "evict", 5)
    secmace("set_policy", "north", "--revocation-operators", 2)
    assert consent("cap", "evict", 4)["rules"]["evictions"] == 4
    for looser in (("waive", "identify"), ("cap", "evict", "none"), ("lapse", 999)):
        said = consent(*looser)
        assert said["rules"] == consent("list")["rules"] != said["proposed"] is not None
    assert (said["rules"]["identify"], said["rules"]["evictions"]) == (True, 4)
    assert consent("cap", "evict", 3)["proposed"] is None
    consent("waive", "identify")
    approved = consent("approve-rules", "--operator", "olga", input=PASSWORD)["rules"]
    assert (approved["identify"], approved["evictions"]) == (False, 3)


def test_the_report_counts_what_happened_and_is_checked_against_the_log(strict, tmp_path):
    held = offend(strict, "ltca-south")[1]
    for verb in ("agree", "refuse", None):
        case = strict.run_case(held[0].encoded, "identify")
        retry(strict, case)
        verb and decide(verb)
        retry(strict, case)
    strict.run_case(held[0].encoded, "evict-only")
    strict.wait(8 * DAY)
    strict.run_tasks("refresh_directory")
    strict.run_tasks("purge_records")
    said = secmace("transparency", *NORTH, "--out", file := tmp_path / "report.jws")
    [ra] = said["ras"]
    assert ra["identities"] == {"asked": 3, "agreed": 1, "given": 1, "refused": 1, "lapsed": 1}
    assert (ra["evictions"]["given"], said["uncounted"], said["turned_away"]) == (1, 0, 0)
    abroad = secmace("transparency", "--ltca", "ltca-south", "--out", tmp_path / "south.jws")
    assert (abroad["ras"][0]["visitors_traced"], abroad["ras"][0]["identities"]["asked"]) == (4, 0)
    assert secmace("transparency", "--check", file)["audit_log"]
    assert secmace("transparency", "--check", file, "--root", strict.root.folder / "root.pem")

    honest = jws.read(file.read_text(), Report).unverified
    for lie in ({"ras": []}, {"hash": bytes(32)}, {"sequence": 10**6}, cut_short()):
        file.write_text(strict.authority("ltca-north").sign(replace(honest, **lie), strict.now))
        with pytest.raises(CommandError, match=r"audit log|leaves out"):
            secmace("transparency", "--check", file)


def cut_short():
    first = AuditEntry.objects.get(pk=1)
    return {"ras": [], "sequence": first.sequence, "hash": first.hash}


def test_a_report_cannot_put_an_ras_figures_under_another_name(world, tmp_path):
    world.run_case(offend(world)[1][0].encoded, "identify")
    secmace("transparency", *NORTH, "--out", file := tmp_path / "report.jws")
    honest = jws.read(file.read_text(), Report).unverified
    lie = replace(honest, ras=[replace(honest.ras[0], name="ra-of-others")])
    file.write_text(world.authority("ltca-north").sign(lie, world.now))
    with pytest.raises(CommandError, match="audit log"):
        secmace("transparency", "--check", file)


def test_the_second_operator_approves_only_the_rules_that_were_shown(strict, monkeypatch):
    consent("cap", "evict", 5)
    secmace("set_policy", "north", "--revocation-operators", 2)
    consent("cap", "evict", 6)
    strict.operator("mallory", "ltca-operator", at="ltca-north")
    log_in = consent_command.log_in

    def meanwhile(local, *rest):
        rules.change(local, "mallory", strict.now, identify=False)
        return log_in(local, *rest)

    monkeypatch.setattr(consent_command, "log_in", meanwhile)
    with pytest.raises(CommandError, match="has changed"):
        consent("approve-rules", "--operator", "olga", input=PASSWORD)
    assert consent("list")["rules"]["identify"]


def test_an_eviction_with_no_opening_says_whose_word_it_is(world, monkeypatch):
    """Version 0.1 answers so, and a foreign LTCA can do the same for a visitor."""
    held = offend(world, "ltca-south")[1]
    monkeypatch.setattr(ltca.views.EvictView, "obey", lambda view, c: Done(**view.reply_to(c)))
    case = world.run_case(held[0].encoded, "evict-only")
    basis = verify_evidence(case.evidence, world.root.certificate).basis
    assert basis == cases.basis_of(case)
    assert "word of pca-south" in basis
    assert "word of ltca-south" in basis


def test_consent_that_is_not_used_lapses_too(strict):
    case = strict.run_case(offend(strict)[1][0].encoded, "identify")
    consent("lapse", 1)
    decide("agree")
    assert (retry(strict, case, 7201).state, case.vehicle_id) == ("refused", "")
