"""What must stay out of reach: another domain's records, identities, and any editing."""

from django.contrib.auth.models import User

from authority.models import AuditEntry, Counter, Heartbeat, OperatorRole
from authority.operators import accounts
from ltca.models import Ticket
from pca.models import Batch
from ra.models import Case
from tests.console.scene import logged_in, text_of
from tests.revocation.probes import revoke_at_root
from vehicles.models import Vehicle
from vpki.x509.identity import Role

WHY = {"reason": "because", "days": 1}


def test_another_domains_vehicle_is_out_of_reach_by_url_search_and_suggestion(scene):
    own, foreign = scene.vehicle.record, scene.world.vehicle("south", "WVWSOUTH").record
    ltc = foreign.ltcs.get()
    for path in ("", "token/", "canonical-key/", "suspend/", "revoke/", f"ltcs/{ltc.pk}/"):
        for send in (scene.north.get, scene.north.post):
            assert send(f"/ltca-north/vehicles/{foreign.pk}/{path}", WHY).status_code == 404
    assert scene.north.get(f"/ltca-north/vehicles/{own.pk}/ltcs/{ltc.pk}/").status_code == 404
    for query in ("", "q=WVW", "q=wvwsouth", f"q={ltc.serial.hex()}", "status=active"):
        assert "WVWSOUTH" not in text_of(scene.north.get(f"/ltca-north/vehicles/?{query}"))
    suggested = scene.north.get("/ltca-north/vehicles/suggest/?q=w vw").json()
    assert suggested == {"ids": [own.identifier]}


def test_a_bulk_action_touches_only_own_vehicles_that_were_ticked(scene):
    ticked, unticked = scene.world.register()[0], scene.world.register()[0]
    foreign = scene.world.register("south")[0]
    form = {"action": "revoke", "select_across": 1, **WHY}
    for selection, status in (([foreign.pk], 404), (["x"], 400), ([ticked.pk, foreign.pk], 302)):
        response = scene.north.post(
            "/ltca-north/vehicles/", {**form, "_selected_action": selection}
        )
        assert response.status_code == status
    statuses = dict(Vehicle.objects.values_list("pk", "status"))
    assert statuses == {ticked.pk: "revoked", unticked.pk: "active", foreign.pk: "active"}


def test_another_ras_cases_and_reports_are_out_of_reach(scene):
    scene.world.add_authority("ra-south", Role.RA, "south")
    case, report = scene.file_case(), scene.report()
    other = scene.as_("ra-analyst", "ra-approver", "ra-identity-viewer", at="ra-south")
    for path in ("", "approve/", "reject/", "cancel/", "identity/", "evidence/"):
        assert other.post(f"/ra-south/cases/{case.pk}/{path}", WHY).status_code == 404
    for path in ("", "file/", "dismiss/", "dismiss-all/"):
        assert other.post(f"/ra-south/reports/{report.pk}/{path}", WHY).status_code == 404
    assert other.get(f"/ra-south/reports/suspects/{report.suspect.hex()}/").status_code == 404
    assert "No cases" in text_of(other.get("/ra-south/cases/"))
    assert "No reports" in text_of(other.get("/ra-south/reports/"))


def test_the_dashboard_and_menu_show_only_the_operators_authorities(scene):
    world = scene.world
    for name, value in (("ltca-north", 7), ("ltca-south", 9000)):
        pk = world.authority(name).pk
        Counter.objects.create(authority_id=pk, minute=world.now, name="tickets", value=value)
    Heartbeat.objects.create(task="a.b", time=world.now, error="ltca-south: no; ltca-north: nor")
    for query in ("", "?authority=ltca-south"):
        page = scene.north.get(f"/{query}")
        assert "Tickets issued by the minute 7 " in text_of(page)
        assert "ltca-north: nor" in page.text
        assert "south" not in page.text and "pca-north" not in page.text


def test_an_auditor_reads_and_exports_only_their_authoritys_entries(scene):
    for domain in ("north", "south"):
        scene.world.register(domain, f"CAR-{domain}")
    auditor = scene.as_("auditor", at="ltca-north")
    for query in ("", "?authority=ltca-south", "?authority=(node)", "?q=CAR"):
        shown = text_of(auditor.get(f"/audit/{query}"))
        exported = auditor.post(f"/audit/export/{query}").getvalue().decode()
        for text in (shown, exported):
            assert ("CAR-NORTH" in text) == ("authority" not in query)
            assert "CAR-SOUTH" not in text and "domain-created north" not in text


def test_revoking_an_authority_opens_its_entries_to_no_other_auditor(scene):
    world = scene.world
    world.register("south", "CAR-SOUTH")
    user = world.operator("ann")
    for name in ("ltca-north", "pca-north", "pca-south", "ra"):
        accounts.grant(user, OperatorRole.AUDITOR, world.authority(name), "test", world.now)
    revoke_at_root(world, "ltca-south")
    assert "Nothing matches" in text_of(logged_in(user).get("/audit/?q=CAR"))
    accounts.grant(user, OperatorRole.AUDITOR, world.authority("ltca-south"), "test", world.now)
    assert "CAR-SOUTH" in text_of(logged_in(user).get("/audit/?q=CAR"))


def test_revoking_an_authority_shows_its_failures_to_no_other_operator(scene):
    Heartbeat.objects.create(task="a.b", time=scene.world.now, error="ltca-south: no")
    revoke_at_root(scene.world, "ltca-south")
    assert "south" not in scene.north.get("/").text
    assert "ltca-south: no" in scene.root.get("/").text


def test_nobody_approves_their_own_case_not_even_a_superuser(scene):
    form = {"text": scene.pseudonyms[0].encoded.hex(), "action": "evict", **WHY}
    page = scene.root.post("/ra/cases/file/", form).url
    assert "approve/" not in scene.root.get(page).text
    assert "Nobody decides their own case" in text_of(scene.root.post(f"{page}approve/"))
    assert Case.objects.get().state == "filed"


def test_a_case_shows_its_vehicle_only_on_the_logged_page(scene):
    case = scene.world.run_case(scene.pseudonyms[0].encoded, "identify")
    vin, page = scene.vehicle.record.identifier, f"/ra/cases/{case.pk}/"
    for path in ("/ra/cases/", page, f"{page}identity/"):
        assert vin not in scene.root.get(path).text
    assert "Nothing matches" in text_of(scene.root.get("/ra/cases/", {"q": vin}))
    for lookup in ("vehicle_id__startswith", "evidence__contains", "filed_by__password__gt"):
        assert scene.root.get("/ra/cases/", {lookup: "W"}).status_code == 400
    assert not AuditEntry.objects.filter(action="identity-viewed").exists()
    assert vin in scene.root.post(f"{page}identity/").text
    assert AuditEntry.objects.get(action="identity-viewed").actor == "root"


def test_no_page_joins_a_pseudonym_to_its_ticket_its_vehicle_or_its_siblings(scene):
    first, *siblings = (pseudonym.serial.hex() for pseudonym in scene.pseudonyms)
    vehicle, ik = scene.vehicle.record, Ticket.objects.get().ik
    assert siblings and Batch.objects.get().ik == ik
    status = scene.root.post("/pca-north/status/", {"text": first}).text
    assert "Good" in status
    assert not any(other in status for other in (*siblings, ik.hex(), vehicle.identifier))
    detail = scene.root.get(f"/ltca-north/vehicles/{vehicle.pk}/").text
    assert not any(other in detail for other in (first, *siblings, ik.hex()))
    for path in ("/ltca-north/vehicles/", "/audit/"):
        assert "Nothing matches" in text_of(scene.root.get(path, {"q": first}))
    assert "Unknown" in text_of(scene.root.post("/pca-south/status/", {"text": first}))


def test_the_admins_stock_editing_routes_do_not_exist(scene):
    root = logged_in(User.objects.create_superuser("boss"))
    pk = scene.vehicle.record.pk
    for base in (
        "/vehicles/ltc/1",
        "/authority/auditentry/1",
        "/audit/1",
        f"/ltca-north/vehicles/{pk}",
    ):
        for verb in ("change", "delete", "history"):
            assert root.post(f"{base}/{verb}/", {"post": "yes"}).status_code == 404
    assert root.get("/autocomplete/").status_code == 404
    entries = AuditEntry.objects.count()
    for path in ("/audit/", "/ltca-north/vehicles/"):
        root.post(path, {"action": "delete_selected", "_selected_action": [1, pk], "post": "yes"})
    assert AuditEntry.objects.count() == entries and Vehicle.objects.filter(pk=pk).exists()
