"""Consent and bound tickets, as operators of an RA and of an LTCA see them."""

import re

from authority.node import counters
from ltca.consent import rules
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
