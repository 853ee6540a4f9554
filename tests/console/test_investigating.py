"""From a suspect's reports to a case, with what the vehicle sent in sight."""

import pytest
from django.core.management import CommandError

from authority.models import AuditEntry
from ra import reports
from ra.models import Report
from tests.console.scene import text_of
from tests.revocation.its_messages import cam, denm, geobroadcast
from tests.revocation.probes import both_formats, report, secmace
from tests.support.world import PASSWORD
from vpki.formats.registry import FORMATS
from vpki.its.regions import Location

MARKUP = "<script>alert(1)</script>"


def accuse(world, payloads, domain="south", **options):
    """Another vehicle reports each. Returns the suspect's page and the reporters' serials."""
    offender, reporters = world.vehicle(domain), []
    suspect = offender.pseudonyms(f"pca-{domain}")[0]
    for payload in payloads:
        witness, key = world.vehicle(), offender.keys[suspect.key]
        signed = FORMATS[suspect.format].sign_message(suspect, key, payload, world.now, **options)
        own = witness.pseudonyms("pca-north")[0]
        report(world, witness, own, signed)
        reporters.append(own.serial.hex())
    return f"/ra/reports/suspects/{suspect.serial.hex()}/", reporters


@both_formats
def test_the_approver_sees_each_report_and_what_was_sent(scene, domain):
    payloads = [MARKUP.encode(), b"\xff\x00\x80", cam(), geobroadcast(denm(48.001))]
    page, reporters = accuse(scene.world, payloads, domain)
    analyst, approver = scene.as_("ra-analyst"), scene.as_("ra-approver")
    assert page in analyst.get("/ra/reports/").text
    last = Report.objects.latest("pk").pk
    case = analyst.post(f"/ra/reports/{last}/file/", {"action": "evict", "reason": "ice"}).url
    assert case in analyst.get(page).text and page in analyst.get(case).text
    for path in (page, case, f"{case}approve/"):
        response = approver.get(path)
        for expected in (
            *reporters,
            MARKUP,
            "ff 00 80",
            "50.0 km/h",
            "ice on road",
            "17:50:00 UTC",
        ):
            assert expected in text_of(response), (path, expected)
        assert MARKUP not in response.text and response.text.count('class="mark') == 2
    assert "Role emergency" in text_of(approver.get(f"/ra/reports/{last - 1}/"))
    shown = secmace("case", "show", case.split("/")[-2])
    assert (shown["message"]["kind"], len(shown["reports"])) == ("DENM", 4)


def test_a_location_in_the_signed_header_is_plotted_whatever_the_payload(scene):
    page, _ = accuse(scene.world, [b"ice"], location=Location(59.3, 18.1))
    assert "centre is 59.3000000° N, 18.1000000° E" in text_of(scene.root.get(page))


def test_a_suspects_reports_come_in_pages(scene):
    numbers = [scene.report().pk for _ in range(51)]
    page = f"/ra/reports/suspects/{scene.pseudonyms[0].serial.hex()}/"
    first = scene.root.get(page)
    assert f"?before={numbers[1]}" in first.text and f"Report {numbers[0]} " not in text_of(first)
    assert f"Report {numbers[0]} " in text_of(scene.root.get(page, {"before": numbers[1]}))
    for before in ("x", "9" * 30, "1"):
        assert scene.root.get(page, {"before": before}).status_code == 200
    assert scene.root.get("/ra/reports/suspects/not-hex/").status_code == 404


def test_a_dismissed_report_stops_counting_and_stays_readable(scene):
    first, second, unseen = (scene.report() for _ in range(3))
    ra, now = scene.world.authority("ra"), scene.world.now
    assert scene.root.post(f"/ra/reports/{first.pk}/dismiss/", {"reason": " "}).status_code == 200
    page = scene.root.post(f"/ra/reports/{first.pk}/dismiss/", {"reason": MARKUP}).url
    assert f"Dismissed by root: {MARKUP}" in text_of(scene.root.get(page))
    assert reports.suspects(ra, now)[0].reports == 2
    again = scene.root.post(f"/ra/reports/{first.pk}/dismiss/", {"reason": "again"})
    assert "already been dismissed, by root" in text_of(again)
    scene.root.post(f"/ra/reports/{second.pk}/dismiss-all/", {"reason": "a test drive"})
    assert list(Report.objects.filter(dismissed_at=None)) == [unseen]
    assert page in scene.root.get("/ra/reports/?dismissed").text
    logged = AuditEntry.objects.filter(action="report-dismissed").order_by("pk")
    assert list(logged.values_list("actor", "subject", "detail")) == [
        ("root", f"report {first.pk}", MARKUP),
        ("root", f"report {second.pk}", "a test drive"),
    ]


def test_the_command_dismisses_all_that_it_is_given_or_none(scene):
    first, second = scene.report("\x1b[2J"), scene.report()
    scene.world.operator("viewer", "ra-identity-viewer")

    def dismiss(operator, *numbers):
        options = "--operator", operator, "--reason", "a test drive"
        return secmace("report", "dismiss", *numbers, *options, input=PASSWORD)

    with pytest.raises(CommandError, match="viewer is not RA analyst"):
        dismiss("viewer", first.pk)
    with pytest.raises(CommandError, match="has no report 999"):
        dismiss(scene.filer, first.pk, 999)
    assert dismiss(scene.filer, first.pk, first.pk) == {"dismissed": [first.pk]}
    listed = secmace("report", "list", first.suspect.hex())["reports"]
    assert [(r["report"], bool(r["dismissed"])) for r in listed] == [
        (second.pk, False),
        (first.pk, True),
    ]
    shown = secmace("report", "show", first.pk, as_json=False)
    assert "'ice ahead'" in shown and "dismissed by filer" in shown and "\x1b" not in shown


@pytest.mark.parametrize("undecided", [True, False])
def test_old_reports_are_kept_while_a_case_on_them_awaits_approval(scene, undecided):
    scene.report()
    case = scene.file_case()
    if not undecided:
        scene.root.post(f"/ra/cases/{case.pk}/reject/", {"reason": "weak"})
    scene.world.wait(reports.SHOWN_FOR + 1)
    scene.world.run_tasks("purge_records")
    assert Report.objects.exists() == undecided
