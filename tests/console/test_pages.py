"""What each page does for the operator who may use it."""

import csv
import html
import io
import json
import re

import pytest
from cryptography import x509
from django.core.files.uploadedfile import SimpleUploadedFile

from authority import audit
from authority.issuance import domains
from authority.models import AuditEntry, AuditHead, Authority, Reason, Revocation
from authority.node import counters
from operations.server.connection import MAX_CONSOLE_BODY_BYTES
from ra.models import Case
from tests.console.actions import POLICY
from tests.console.scene import hidden_in, secret_in, text_of
from tests.revocation.probes import retry
from tests.support.raw_vehicle import RawVehicle
from vehicles import flags
from vehicles.admin.importing import MAX_UPLOAD_BYTES
from vehicles.models import Vehicle
from vpki.errors import Refusal
from vpki.formats.registry import FORMATS
from vpki.period import DAY

VEHICLES = "/ltca-north/vehicles/"
MARKUP = "=1+1<script>alert(1)</script>"


def enrol(world, token):
    return RawVehicle(world.transport, lambda: world.directory, "ltca-north").enrol(token)


def rows_of(content):
    return list(csv.reader(io.StringIO(content.decode("utf-8-sig"))))


def spellings(serial):
    plain = serial.hex()
    return (plain, serial.hex(":").upper(), serial.hex(" "), f" 0x{plain} ", f"00{plain}")


def test_a_registered_vehicle_enrols_with_a_token_that_is_shown_once(scene):
    form = {"identifier": " ab 1", "description": MARKUP, "days": 2}
    token = secret_in(scene.north.post(f"{VEHICLES}register/", form))
    for path in (VEHICLES, f"{VEHICLES}{Vehicle.objects.get().pk}/"):
        page = scene.north.get(path)
        assert MARKUP in text_of(page) and "<script>alert" not in page.text
        assert token not in page.text and token not in str(dict(scene.north.session))
    assert enrol(scene.world, token).ltc
    assert "AB1 is already registered" in text_of(scene.north.post(f"{VEHICLES}register/", form))


def test_revoking_asks_first_and_then_reaches_the_pseudonyms(scene):
    serial, page = scene.pseudonyms[-1].serial.hex(), f"{VEHICLES}{scene.vehicle.record.pk}/"
    assert "cannot be undone" in text_of(scene.north.get(f"{page}revoke/"))
    assert "required" in text_of(scene.north.post(f"{page}revoke/"))
    assert not Revocation.objects.exists()
    scene.north.post(f"{page}revoke/", {"reason": "stolen at night", "stolen": "on"})
    assert Revocation.objects.get().reason == Reason.KEY_COMPROMISE
    assert "stolen at night" in text_of(scene.north.get(page))
    assert "does not apply" in text_of(scene.north.post(f"{page}suspend/", {"reason": "x"}))
    scene.world.run_tasks("follow_evictions")
    assert "Status Revoked" in text_of(scene.root.post("/pca-north/status/", {"text": serial}))
    scene.root.post("/pca-north/crls/publish/")
    link = re.search(r'href="(\w+/full/)"', scene.root.get("/pca-north/crls/").text)[1]
    crl = x509.load_der_x509_crl(scene.root.get(f"/pca-north/crls/{link}").content)
    assert crl.get_revoked_certificate_by_serial_number(int(serial, 16)) is not None


def test_a_bulk_action_asks_first_and_tokens_come_as_a_file(scene):
    selection = {"_selected_action": [scene.world.register()[0].pk for _ in range(2)]}
    asked = scene.north.post(VEHICLES, {**selection, "action": "revoke", "index": 0, "reason": "x"})
    assert "Revoke 2 vehicles?" in text_of(asked)
    rows = rows_of(scene.north.post(VEHICLES, {**selection, "action": "tokens"}).content)
    assert len(rows) == 3 and all(enrol(scene.world, token).ltc for _, token in rows[1:])


def test_serials_are_found_however_they_are_typed(scene):
    record, case = scene.vehicle.record, scene.file_case()
    for typed in spellings(record.ltcs.get().serial):
        assert record.identifier in text_of(scene.north.get(VEHICLES, {"q": typed}))
    for typed in spellings(case.serial):
        assert "false alarms" in text_of(scene.root.get("/ra/cases/", {"q": typed}))
        assert "Status Good" in text_of(scene.root.post("/pca-north/status/", {"text": typed}))


def test_status_takes_a_file_knows_expiry_and_names_bad_input(scene):
    def look_up(**form):
        return text_of(scene.root.post("/pca-north/status/", form))

    assert "Status Good" in look_up(file=SimpleUploadedFile("m", scene.message))
    scene.world.wait(600)
    assert "Status Expired" in look_up(text=scene.pseudonyms[0].encoded.hex())
    assert "not a serial number" in look_up(text="xyz")
    assert "Either paste" in look_up()
    assert "larger than" in look_up(file=SimpleUploadedFile("m", bytes(2**20 + 9)))


def test_paging_visits_every_vehicle_once(scene):
    pk = scene.world.authority("ltca-north").pk
    made = [Vehicle(authority_id=pk, identifier=f"CAR{n}", registered_at=0) for n in range(120)]
    Vehicle.objects.bulk_create(made)
    seen, query = [], "?status=active"
    while query:
        page = scene.north.get(VEHICLES + html.unescape(query))
        seen += re.findall(r"CAR\d+", text_of(page))
        query = "".join(re.findall(r'href="([^"]+)">Older', page.text))
    assert seen == [vehicle.identifier for vehicle in reversed(made)]


@pytest.mark.parametrize("path", [VEHICLES, "/ra/cases/", "/audit/", "/"])
def test_a_mangled_address_is_no_server_error(scene, path):
    names = ("q", "before", "status", "state", "from", "action", "o", "p", "span", "_to_field")
    for name in names:
        for value in ("\0", "9" * 30, "²"):
            assert scene.root.get(path, {name: value}).status_code in (200, 302, 400), name


def test_a_policy_change_is_explained_and_waits_for_a_boundary(scene):
    form = {**POLICY, "kind": "P3", "refill_interval": 60}
    del form["confirmed"]
    page, domain = "/ltca-north/policy/", domains.find_domain("north")
    assert "must divide a day" in text_of(scene.north.post(page, {**form, "refill_interval": 77}))
    asked = scene.north.post(page, {**form, "resolution_days": 30})
    assert "not even the PCA can link" in text_of(asked) and "60 refills" in text_of(asked)
    assert "are deleted" in text_of(asked) and len(domain.schedule()) == 1
    hidden = hidden_in(asked)
    shown = text_of(scene.north.post(page, hidden, follow=True))
    since, policy = domain.schedule()[-1].since, domain.schedule()[-1].policy
    assert since > scene.world.now and since % 600 == 0 and policy.refill_interval == 60
    assert "In force: P3, refill every 600 s" in shown and "UTC: P3, refill every 60 s" in shown
    assert domains.find_domain("north").resolution_period == 30 * DAY


def test_withdrawn_trust_stops_roaming(scene):
    north = scene.world.authority("ltca-north").id
    scene.root.post(f"/ltca-south/trust/{north}/withdraw/")
    with pytest.raises(Refusal, match="does not trust"):
        scene.vehicle.pseudonyms("pca-south", via=["ltca-south"])
    unreachable = scene.north.post("/ltca-north/trust/", {"address": "https://absent.test"})
    assert "Cannot reach absent.test" in text_of(unreachable)


def test_protection_is_set_and_shown_on_the_dashboard(scene):
    form = {"puzzle_mode": "on", "status_needs_pseudonym": "on"}
    scene.root.post("/pca-north/protection/", form)
    record = Authority.objects.get(name="pca-north")
    assert (record.puzzle_mode, record.status_needs_pseudonym) == ("on", True)
    assert "pca-north is set to ask every caller" in text_of(scene.root.get("/"))


def test_a_case_starts_from_a_report_and_its_wait_is_explained(scene):
    report = scene.report(MARKUP)
    analyst, approver = scene.as_("ra-analyst"), scene.as_("ra-approver")
    assert MARKUP in text_of(analyst.get("/ra/reports/"))
    form = {"action": "evict", "reason": MARKUP}
    page = analyst.post(f"/ra/reports/{report.pk}/file/", form).url
    assert Case.objects.get().message == scene.message
    assert "1 case waiting for approval" in text_of(approver.get("/"))
    assert MARKUP in text_of(approver.get(f"{page}approve/"))
    approver.post(f"{page}approve/")
    scene.world.transport.down.add("ltca-north")
    scene.world.run_tasks("run_cases")
    shown = text_of(approver.get(page))
    assert "cannot reach ltca-north" in shown and shown.count("IK matches") == 1
    assert "waiting for another authority" in text_of(approver.get("/"))
    approver.post(f"{page}cancel/", {"reason": "it is gone"})
    assert Case.objects.get().state == "cancelled"


def test_a_message_that_names_its_signer_by_digest_is_filed_with_the_pseudonym(scene):
    pseudonym = scene.vehicle.pseudonyms("pca-south", via=["ltca-south"])[0]
    key, now = scene.vehicle.keys[pseudonym.key], scene.world.now
    message = FORMATS[pseudonym.format].sign_message(pseudonym, key, b"ice", now, attach=False)
    form = {"text": message.hex(), "action": "identify", "reason": "ice"}
    assert scene.root.post("/ra/cases/file/", form).status_code == 200
    signer = SimpleUploadedFile("p.oer", pseudonym.encoded)
    scene.root.post("/ra/cases/file/", {**form, "signer": signer})
    assert Case.objects.get().serial == pseudonym.serial


def test_the_dashboard_charts_what_was_issued_and_refused(scene):
    issued = len(scene.pseudonyms)
    with pytest.raises(Refusal):
        scene.vehicle.ticket("pca-north")
    counters.flush()
    scene.world.wait(2 * 3600)
    assert "Tickets issued by the minute 0 " in text_of(scene.root.get("/"))
    for span in ("day", "week", "month"):
        shown = text_of(scene.root.get("/", {"span": span}))
        assert re.search(rf"Pseudonyms issued by the [\w ]+? {issued} 0 ", shown)
        assert "by cause 1 overlap 1" in shown


def test_the_dashboard_warns_of_what_has_stopped_or_will(scene):
    def shown():
        return text_of(scene.as_(name=f"at{world.now}", superuser=True).get("/"))

    world = scene.world
    assert "scheduler has not run yet" in shown()
    world.register("south")
    vehicle = world.register()[0]
    world.wait(1)
    world.run_tasks("publish_crls")
    assert "Nothing needs your attention" in shown()
    world.wait(180)
    flags.raise_flag(world.authority("ltca-north"), vehicle.pk, "too fast", world.now)
    page = shown()
    for warning in ("scheduler stopped 3 minutes ago", "pca-north is overdue", "flagged 1 vehicle"):
        assert warning in page
    assert vehicle.identifier in text_of(scene.north.get(VEHICLES, {"flag": "raised"}))
    world.wait((5 * 365 - 30) * DAY)
    assert re.search("CRL of ltca-north is overdue: it expired.*of ra expires in 29 days", shown())


def test_the_audit_log_is_filtered_exported_as_text_and_checked(scene):
    scene.world.wait(2 * DAY)
    audit.record("ra", "ann", "case-filed", "x", MARKUP, scene.world.now)
    today = text_of(scene.root.get("/audit/")).partition(" UTC")[0].split()[-2]
    for query in (f"from={today}&authority=ra", "action=case-filed", "q=script"):
        assert MARKUP in text_of(scene.root.get(f"/audit/?{query}"))
        rows = rows_of(scene.root.post(f"/audit/export/?{query}").getvalue())
        assert [row[6] for row in rows if row[4] != "audit-exported"] == ["detail", f"'{MARKUP}"]
    assert "whole chain is intact" in text_of(scene.root.post("/audit/verify/", follow=True))
    AuditHead.objects.update(sequence=AuditEntry.objects.count() + 1)
    assert "The chain is broken" in text_of(scene.root.get("/audit/"))


def test_an_import_whose_browser_goes_away_is_undone(scene):
    def start():
        upload = SimpleUploadedFile("fleet.csv", b"VIN\nA1\nA2\n")
        return scene.north.post("/ltca-north/import/run/", {"file": upload, "days": 1})

    response = start()
    assert json.loads(next(iter(response))) == {"done": 2, "total": 2}
    response.close()
    assert not Vehicle.objects.exists()
    last = json.loads(start().getvalue().splitlines()[-1])
    assert enrol(scene.world, rows_of(last["tokens"].encode())[1][1]).ltc


def test_the_stated_upload_limit_is_one_that_the_listener_takes():
    assert MAX_UPLOAD_BYTES + 64 * 1024 < MAX_CONSOLE_BODY_BYTES


def test_lost_tokens_are_replaced_for_this_domains_waiting_vehicles_only(scene):
    world, page = scene.world, "/ltca-north/import/tokens/"
    assert scene.vehicle.ltc
    assert "is waiting to enrol" in text_of(scene.north.post(page, {"days": 30}))
    (waiting, lost), _ = world.register(), world.register("south")
    [_, (identifier, token)] = rows_of(scene.north.post(page, {"days": 30}).content)
    assert identifier == waiting.identifier
    assert waiting.tokens.get().expires == world.now + 30 * DAY
    with pytest.raises(Refusal, match="replaced"):
        enrol(world, lost)
    assert enrol(world, token).ltc


def test_cancelling_promises_that_nothing_is_revoked_only_before_the_order_is_sent(scene):
    pseudonym = scene.pseudonyms[0]
    scene.world.transport.down = {"pca-north", "ltca-north"}
    case = scene.world.run_case(pseudonym.encoded)
    page = f"/ra/cases/{case.pk}/cancel/"
    assert "nothing is revoked" in text_of(scene.root.get(page))
    scene.world.transport.down = {"ltca-north"}
    retry(scene.world, case)
    partly = text_of(scene.root.get(page))
    assert "pseudonyms are revoked" in partly and "nothing is revoked" not in partly
    case.revocation_asked_of = "ltca-north"
    case.save()
    asked = text_of(scene.root.get(page))
    assert "may have obeyed it" in asked and "nothing is revoked" not in asked
