"""Two operators at work on the same thing, and what each can see afterwards."""

import json
import re

import pytest
from django.contrib.auth.models import User
from django.core.files.uploadedfile import SimpleUploadedFile
from django.core.management import call_command

from authority.issuance import domains
from authority.models import AuditEntry
from authority.operators import accounts
from authority.operators.fleets import add_fleet
from ra import cases
from tests.console.scene import hidden_in, secret_in, text_of
from tests.console.test_pages import VEHICLES, enrol
from vehicles import proposals, registry
from vehicles.importing import fleet
from vehicles.models import DescriptionChange, Proposal, Vehicle
from vpki.errors import Refusal
from vpki.period import DAY
from vpki.policy import Policy

POLICY, WHY = "/ltca-north/policy/", {"reason": "because"}


@pytest.fixture
def north(scene):
    return scene.world.authority("ltca-north")


@pytest.fixture
def by(scene):
    return "bob", scene.world.now


def page_of(vehicle):
    return f"{VEHICLES}{vehicle.pk}/"


def logged(action):
    return list(
        AuditEntry.objects.filter(action=action).order_by("pk").values_list("detail", flat=True)
    )


def test_a_unit_that_a_colleague_has_just_replaced_is_not_replaced_unseen(scene):
    path, form = f"{page_of(scene.vehicle.record)}replace/", {**WHY, "days": 1}
    mine = form | hidden_in(scene.north.get(path))
    enrol(scene.world, secret_in(scene.root.post(path, form)))
    asked = scene.north.post(path, mine)
    assert "token issued, by root" in text_of(asked) and len(logged("unit-replaced")) == 1
    assert secret_in(scene.north.post(path, form | hidden_in(asked)))


def test_an_import_does_not_undo_what_a_colleague_changed_since_its_preview(scene, north, by):
    one, two = (registry.register(north, name, "old", *by) for name in ("A", "B"))

    def post(step, **form):
        file = SimpleUploadedFile("f.csv", b"VIN,fleet,description\nA,Vans,new\nB,,old\n")
        response = scene.north.post(f"/ltca-north/import/{step}/", {"file": file, **form})
        answer = json.loads(response.getvalue().splitlines()[-1])
        return answer, re.findall(r'name="shown" value="([^"]+)', answer.get("preview", ""))

    _, shown = post("preview")
    registry.describe(north, two, "by Bob", *by)
    answer, shown = post("run", days=1, update="on", shown=shown)
    assert "by Bob" in answer["preview"] and Vehicle.objects.get(pk=one.pk).description == "old"
    assert "Changed 2" in post("run", days=1, update="on", shown=shown)[0]["imported"]
    history = text_of(scene.north.get(page_of(one)))
    assert "north from no fleet to Vans" in history and "north from “old” to “new”" in history


def test_an_import_is_refused_if_a_vehicle_changes_while_it_runs(scene, north, by, tmp_path):
    vehicle, file = registry.register(north, "A", "old", *by), tmp_path / "f.csv"
    file.write_text("VIN,description\nA,new\nB,new\n")
    found = fleet.preview(north, listed := fleet.read_fleet(file, "f.csv"))
    registry.move(north, vehicle, add_fleet(north, "Vans", *by), *by)
    with pytest.raises(Refusal, match="A was changed meanwhile"):
        fleet.import_fleet(north, listed, *by, update=True, found=found)
    assert Vehicle.objects.get().fleet.name == "Vans"


def test_old_descriptions_stay_out_of_the_log_and_go_with_the_other_records(scene, north, by):
    registry.describe(north, registry.register(north, "A", "Ann's car", *by), "sold", *by)
    assert not AuditEntry.objects.filter(detail__contains="Ann").exists()
    assert DescriptionChange.objects.get().old == "Ann's car"
    scene.world.wait(north.entry.claims.resolution_period + DAY)
    scene.world.run_tasks("purge_records")
    assert not DescriptionChange.objects.exists()


def test_a_policy_review_keeps_a_colleagues_changes_and_shows_them(scene, by):
    domain = domains.find_domain("north")
    review = scene.north.post(POLICY, {"ltc_days": 700})
    domains.change_periods(domain, *by, 365 * DAY, None)
    domains.change_policy(domain, Policy(max_advance=7200), *by)
    again = scene.north.post(POLICY, hidden_in(review))
    assert re.search("Then .*period: 90 days.* Now .*7200 s.*period: 365 days", text_of(again))
    assert domains.find_domain("north").ltc_lifetime != 700 * DAY
    scene.north.post(POLICY, hidden_in(again))
    domain.refresh_from_db()
    assert (domain.ltc_lifetime, domain.resolution_period) == (700 * DAY, 365 * DAY)
    assert domain.schedule()[-1].policy.max_advance == 7200
    assert logged("periods-changed")[-1] == "LTC lifetime: from 730 days to 700 days."


def test_a_form_takes_over_what_a_colleague_changed_in_the_fields_that_were_left_alone(scene, by):
    form = {"resolution_days": 90, "ltc_days": 700} | hidden_in(scene.north.get(POLICY))
    domains.change_periods(domains.find_domain("north"), *by, 365 * DAY, None)
    fields = scene.north.post(POLICY, form).context["form"]
    assert (fields["resolution_days"].value(), fields["ltc_days"].value()) == ("365", "700")

    path = f"/operators/{scene.filer.pk}/"
    form = {"ra": ["ra-analyst", "auditor"]} | hidden_in(scene.root.get(path))
    scene.root.post(path, {"ra": ["ra-approver"]})
    assert scene.root.post(path, form).context["form"]["ra"].value() == ["auditor", "ra-approver"]


def test_every_value_of_a_policy_and_the_one_that_it_replaces_are_named(scene, by, capsys):
    domains.change_policy(domains.find_domain("north"), Policy(refill_interval=300), *by)
    review = scene.north.post(POLICY, {"max_advance": 7200})
    change, replaces = "Furthest start of a ticket: from 86400 s to 7200 s.", "It replaces the"
    assert change in text_of(review) and replaces in text_of(review)
    back = re.search(r'href="([^"]+)">Back', review.text)[1]
    assert scene.north.get(back).context["form"]["max_advance"].value() == "7200"
    assert change in text_of(scene.north.post(POLICY, hidden_in(review), follow=True))
    assert change in logged("policy-changed")[-1] and replaces in logged("policy-changed")[-1]
    call_command("set_policy", "north", "--max-advance", "3600", "--ltc-days", "10950")
    said = capsys.readouterr().out
    assert replaces in said and "from 7200 s to 3600 s" in said and "outlasts its issuer" in said


def test_the_review_promises_no_ltc_that_outlasts_its_issuer(scene):
    said = text_of(scene.north.post(POLICY, {"ltc_days": 10950}))
    assert re.search("at most 10,950 days.*which is 1,82[45] days away", said)
    assert "outlasts" not in text_of(scene.north.post(POLICY, {"ltc_days": 700}))


def test_a_case_that_has_ended_offers_nothing_and_says_who_cancelled_it(scene):
    case = scene.file_case()
    cases.cancel(scene.world.authority("ra"), scene.filer, case, "a mistake", scene.world.now)
    for verb in ("approve", "reject", "cancel"):
        page = scene.root.get(f"/ra/cases/{case.pk}/{verb}/")
        assert "has ended: cancelled" in text_of(page) and "What will happen" not in page.text
    assert "Cancelled By filer" in text_of(scene.root.get(f"/ra/cases/{case.pk}/"))


def test_reinstating_many_marks_the_retired_and_stolen_and_what_lapses(scene, north, by):
    stolen, retired, suspended = scene.vehicle.record, *(scene.world.register()[0] for _ in "ab")
    proposals.do_or_propose(north, stolen, Proposal.Action.REVOKE, "taken", *by, stolen=True)
    proposals.do_or_propose(north, retired, Proposal.Action.RETIRE, "scrap", *by)
    registry.suspend(north, suspended, "unpaid", *by)
    domains.set_revocation_operators(domains.find_domain("north"), 2, *by)
    proposals.do_or_propose(north, suspended, Proposal.Action.REVOKE, "fraud", *by)
    chosen = {"action": "reinstate", "_selected_action": [stolen.pk, retired.pk, suspended.pk]}
    asked = scene.north.post(VEHICLES, {**chosen, "index": 0})
    for line in (f"{stolen} (revoked, stolen)", f"{retired} (retired)", f"{suspended} lapses"):
        assert line in text_of(asked)
    after = scene.north.post(VEHICLES, WHY | hidden_in(asked), follow=True)
    assert "has lapsed: fraud" in after.text
    assert logged("change-lapsed") == ["revoke, proposed by bob: fraud"]


def test_a_theft_is_on_the_vehicles_page_and_a_second_report_is_kept(scene):
    page = page_of(scene.vehicle.record)
    assert "stolen" not in text_of(scene.north.get(page))
    scene.north.post(f"{page}revoke/", {"reason": "gone", "stolen": "on"})
    scene.north.post(f"{page}theft/", {"reason": "police report 17"})
    said = text_of(scene.north.get(page))
    assert "last unit was reported as stolen" in said and "police report 17" in said


def test_a_fleet_without_its_role_is_not_saved_in_silence(scene):
    page = scene.root.post(f"/operators/{scene.filer.pk}/", {"ltca-north:fleet": scene.fleet.pk})
    assert "Tick LTCA operator at ltca-north too" in text_of(page)
    assert scene.filer.grants.get().role == "ra-analyst"


def test_the_superuser_role_is_given_and_taken_but_not_from_oneself(scene):
    def is_superuser(name):
        return accounts.find_operator(name).is_superuser

    scene.root.post(f"/operators/{scene.filer.pk}/promote/")
    assert is_superuser("filer")
    own = scene.root.post(f"/operators/{User.objects.get(username='root').pk}/demote/")
    assert "ask another superuser" in text_of(own) and is_superuser("root")
    call_command("operator", "withdraw", "root", "superuser")
    assert scene.root.get("/operators/").status_code == 403
    assert logged("role-withdrawn") == ["superuser"]
