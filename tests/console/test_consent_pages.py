"""Consent and bound tickets, as operators of an RA and of an LTCA see them."""

import re

import pytest

from authority.models import AuditEntry
from authority.node import counters
from ltca.consent import rules
from ltca.models import RaRequest
from ra.models import Case
from tests.console.scene import text_of
from tests.revocation.probes import retry, secmace

PAGE, MARKUP = "/ltca-north/consent/", "<script>alert(1)</script>"


def test_from_filing_to_consent_and_what_the_case_rests_on(scene):
    world, analyst = scene.world, scene.as_("ra-analyst")
    offence = scene.vehicle.bound_pseudonyms(["pca-north"])[0]
    scene.north.post(f"{PAGE}rules/", {"identify": "on", "lapse": 168})
    assert 'value="evict-only" required id="id_action_0" checked' in " ".join(
        analyst.get("/ra/cases/file/")
        .text.replace('aria-describedby="id_action_helptext"', "")
        .split()
    )
    filing = {"text": offence.encoded.hex(), "action": "evict-and-identify", "reason": MARKUP}
    case = analyst.post("/ra/cases/file/", filing).url
    scene.as_("ra-approver").post(f"{case}approve/")
    retry(world, Case.objects.get(), 1)
    waiting = text_of(analyst.get(case))
    assert "evicted, but" in waiting and "waits for an operator of ltca-north" in waiting

    assert "1 request from RAs" in text_of(scene.north.get("/"))
    [agree] = re.findall(r'href="(\d+/agree/)"', scene.north.get(PAGE).text)
    for response in (scene.north.get(PAGE), scene.north.get(PAGE + agree)):
        assert MARKUP in text_of(response) and MARKUP not in response.text
        assert scene.vehicle.record.identifier not in response.text
        assert offence.serial.hex() not in response.text
    scene.north.post(PAGE + agree, {"reason": "court order"})
    retry(world, Case.objects.get())
    assert "the vehicle itself signed for this key" in text_of(analyst.get(case))


def test_nobody_approves_their_own_looser_rules(scene):
    north = scene.world.authority("ltca-north")
    secmace("set_policy", "north", "--revocation-operators", 2)
    scene.north.post(f"{PAGE}rules/", {"identify": "on", "lapse": 168})
    scene.north.post(f"{PAGE}rules/", {"evictions": 5, "lapse": 168})
    assert (rules.in_force(north).identify, rules.in_force(north).evictions) == (True, 5)
    assert "their own" in text_of(scene.north.post(f"{PAGE}rules/approve/"))
    scene.as_("ltca-operator", at="ltca-north").post(f"{PAGE}rules/approve/")
    assert (rules.in_force(north).identify, rules.in_force(north).evictions) == (False, 5)


def test_the_dashboard_has_the_share_of_unbound_tickets(scene):
    for _ in range(3):
        scene.world.vehicle().bound_pseudonyms(["pca-north"])
    scene.world.vehicle().pseudonyms("pca-north")
    counters.flush()
    assert "25% 1 of 4." in text_of(scene.as_("pca-operator", at="pca-north").get("/"))


def last_logged(action):
    return AuditEntry.objects.filter(action=action).latest("pk").detail


def test_a_change_of_the_rules_is_logged_with_what_held_before(scene):
    secmace("consent", "cap", "evict", 20, "--ltca", "ltca-north")
    scene.north.post(f"{PAGE}rules/", {"evictions": 30, "lapse": 168})
    assert re.search("30 evictions.*Before: .* 20 evictions", last_logged("consent-rules-set"))


def test_a_cap_shows_even_while_every_identification_waits(scene):
    secmace("set_policy", "north", "--revocation-operators", 2)
    for most in (5, 900):
        scene.north.post(f"{PAGE}rules/", {"identify": "on", "identifications": most, "lapse": 168})
    assert re.search(
        "would get 900 .*Before: .*would get 5 ", last_logged("consent-rules-proposed")
    )
    asked = text_of(scene.root.get(f"{PAGE}rules/approve/"))
    assert "would get 900 " in asked and "would get 5 " in asked


@pytest.mark.parametrize("evictions", [1, 9])
def test_proposed_rules_do_not_lapse_in_silence(scene, evictions):
    north, now = scene.world.authority("ltca-north"), scene.world.now
    secmace("set_policy", "north", "--revocation-operators", 2)
    rules.change(north, "shell:ann", now, identify=True, evictions=5)
    rules.change(north, "shell:ann", now, identify=False)
    assert "proposal of shell:ann has lapsed" in rules.change(
        north, "bob", now, evictions=evictions
    )
    assert "Proposed by shell:ann" in last_logged("consent-rules-lapsed")
    rules.change(north, "shell:ann", now, identify=False)
    before = AuditEntry.objects.filter(action="consent-rules-lapsed").count()
    scene.north.post(f"{PAGE}rules/approve/")
    assert not rules.in_force(north).identify
    assert AuditEntry.objects.filter(action="consent-rules-lapsed").count() == before


def test_the_ltcas_auditor_finds_a_case_by_the_number_that_its_operator_saw(scene):
    world, auditor = scene.world, scene.as_("auditor", at="ltca-north")
    scene.north.post(f"{PAGE}rules/", {"identify": "on", "lapse": 168})
    case = world.run_case(scene.pseudonyms[0].encoded, "identify")
    retry(world, case, 1)
    assert "already wait" in text_of(scene.north.get(f"{PAGE}rules/"))
    scene.north.post(f"{PAGE}{RaRequest.objects.get().pk}/refuse/", {"reason": "no order"})
    found = text_of(auditor.get("/audit/", {"q": f"Case {case.pk}"}))
    assert "identity-asked" in found and "no order" in found
    assert "no order" not in text_of(auditor.get("/audit/", {"q": f"Case {case.pk}0"}))
