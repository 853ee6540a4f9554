"""Fleets, their lists and their operators, and what happens to a vehicle in one."""

import csv
import io
import json
import re
from importlib import import_module
from itertools import combinations
from types import SimpleNamespace

import pytest
from django.apps import apps
from django.core.files.uploadedfile import SimpleUploadedFile
from django.core.management import CommandError
from django.db import connection

from authority.console.wording import moment
from authority.models import Fleet, Grant
from sheets import csv_lines
from tests.console.scene import secret_in, text_of
from tests.fleet.calling import WHY, enrol, page_of, secmace, status_of, vehicle_command
from vehicles.importing.fleet import preview, read_fleet
from vehicles.models import NEVER_ENROLLED, EnrolmentToken, Proposal, Vehicle
from vpki.errors import Refusal

MIGRATION = "vehicles.migrations.0004_fill_fleets_and_revocations"
VEHICLES = "/ltca-north/vehicles/"


def run_import(world, text, *options):
    (world.folder / "f.csv").write_text(text)
    return secmace("import_vehicles", world.folder / "f.csv", "--ltca", "ltca-north", *options)


def upload(client, step, content, **form):
    form |= {"file": SimpleUploadedFile("f.csv", content), "days": 1}
    return json.loads(client.post(f"/ltca-north/import/{step}/", form).getvalue().splitlines()[-1])


def stored():
    rows = Vehicle.objects.values_list("identifier", "fleet__name", "description")
    return {identifier: tuple(rest) for identifier, *rest in rows}


def test_every_door_filters_and_counts_alike(scene, api):
    world, robot = scene.world, api()
    file = "VIN,Fleet\nCAR-NEW,Vans\nCAR-OLD,vans\nCAR-GOOD,Buses\nCAR-GONE,Buses\nCAR-LOOSE,\n"
    tokens = run_import(world, file)["tokens"]
    enrol(world, tokens["CAR-GOOD"]), enrol(world, tokens["CAR-GONE"])
    secmace("set_policy", "north", "--ltc-days", 10)
    old = enrol(world, tokens["CAR-OLD"])
    vehicle_command("retire", "CAR-GONE", "--reason", "sold")
    keys = dict(Fleet.objects.values_list("name", "pk"))
    for filters, expected in (
        ({"fleet": "Vans"}, "NEW OLD"),
        ({"status": "retired"}, "GONE"),
        ({"enrolment": "never"}, "LOOSE NEW"),
        ({"enrolment": "never", "fleet": "Vans"}, "NEW"),
        ({"enrolment": "ending"}, "OLD"),
        ({"enrolment": "valid"}, "GOOD OLD"),
        ({"enrolment": "ended"}, "GONE"),
    ):
        flags = [f"--{name}={value}" for name, value in filters.items()]
        query = "&".join(f"{name}={keys.get(value, value)}" for name, value in filters.items())
        page = text_of(scene.north.get(f"{VEHICLES}?{query}"))
        assert f" {len(expected.split())} vehicle" in page
        for listed in (
            page,
            scene.north.post(f"{VEHICLES}export/?{query}").getvalue().decode(),
            str(vehicle_command("list", *flags)),
            str(robot.get("vehicles?" + "&".join(flag[2:] for flag in flags))),
        ):
            assert sorted(re.findall(r"CAR-(\w+)", listed)) == expected.split(), filters
    assert (
        "Buses 2 1 0 0 1 0 0 Rename Vans 2 2 0 0 0 1 1 Rename In no fleet 1 1 0 0 0 1 0 "
        "All 5 4 0 0 1 2 1"
    ) in text_of(scene.north.get("/ltca-north/fleets/"))
    assert secmace("fleet", "list", "--ltca", "ltca-north")["fleets"][1]["never_enrolled"] == 1
    assert [each["counts"]["vehicles"] for each in robot.get("fleets")["results"]] == [2, 2]
    secmace("set_policy", "north", "--ltc-days", 100)
    old.renew()
    assert robot.get("vehicles?enrolment=ending")["results"] == []


def test_a_fleets_operator_meets_no_other_vehicle(scene):
    own, other, client = (
        scene.world.register("north", "MINE")[0],
        scene.vehicle.record,
        scene.fleet_operator,
    )
    Vehicle.objects.filter(pk=own.pk).update(fleet=scene.fleet)
    vehicle_command("edit", other, "--fleet", "Rival", "--description", "Secret")
    rival, waiting = Fleet.objects.get(name="Rival").pk, scene.world.register()[0]
    secmace("set_policy", "north", "--revocation-operators", 2)
    vehicle_command("revoke", other, "--reason", "Secret")
    verbs = [
        "token",
        "canonical-key",
        "suspend",
        "revoke",
        "edit",
        "replace",
        "retire",
        "reinstate",
        "unflag",
    ]
    for path in ("", f"ltcs/{other.ltcs.get().pk}/", *(f"{verb}/" for verb in verbs)):
        assert client.post(page_of(other) + path, {"days": 1, **WHY}).status_code == 404
    assert (
        client.post(
            VEHICLES, {"action": "suspend", "_selected_action": other.pk, **WHY}
        ).status_code
        == 404
    )
    proposal = f"?proposal={Proposal.objects.get().pk}"
    for response in (
        *(
            client.get(VEHICLES + query)
            for query in ("", "?q=Secr", f"?fleet={rival}", "?fleet=none")
        ),
        *(
            client.get(path, follow=True)
            for path in ("/", "/ltca-north/approvals/", "/ltca-north/import/")
        ),
        client.get("/service-tokens/add/"),
        client.get(f"{VEHICLES}suggest/?q=W"),
        client.post(f"{VEHICLES}export/"),
        client.post(f"/ltca-north/approvals/approve/{proposal}", follow=True),
        client.post("/ltca-north/import/tokens/", {"days": 1}),
    ):
        assert response.status_code == 200
        assert not re.search(f"{other}|{waiting}|Secret|Rival", response.getvalue().decode())
    client.post(VEHICLES, {"action": "move", "_selected_action": own.pk, "fleet": rival})
    assert (
        "not in Acme Vans"
        in upload(client, "run", f"VIN\n{other}\n".encode(), update="on")["error"]
    )
    assert "limited to the fleet" in upload(client, "run", b"VIN,fleet\nX,Rival\n")["error"]
    upload(client, "run", b"VIN\nIMPORTED\n")
    client.post(f"{VEHICLES}register/", {"identifier": "typed", "days": 1, "fleet": rival})
    assert {stored()[name][0] for name in ("MINE", "IMPORTED", "TYPED")} == {"Acme Vans"}
    assert status_of(other) == "active"


@pytest.mark.parametrize("first", ["revoke", "retire"])
@pytest.mark.parametrize("then", ["revoke", "retire", "console"])
def test_a_theft_can_be_reported_after_a_vehicle_is_out_of_use(scene, first, then):
    vehicle = scene.vehicle.record
    assert not vehicle_command(first, vehicle, "--reason", "sold")["key_compromised"]
    if then == "console":
        assert "theft/" in scene.north.get(f"{VEHICLES}{vehicle.pk}/").text
        scene.north.post(f"{VEHICLES}{vehicle.pk}/theft/", WHY)
    else:
        vehicle_command(then, vehicle, "--reason", "stolen", "--stolen")
    assert vehicle_command("show", vehicle)["key_compromised"]


def test_a_revoked_token_does_not_keep_its_fleet_from_being_removed(world):
    at, token = ("--ltca", "ltca-north"), ("robot", "ltca-operator", "ltca-north")
    secmace("fleet", "add", "Gone", *at)
    secmace("service_token", "add", *token, "--fleet", "Gone")
    with pytest.raises(CommandError, match="limited to it"):
        secmace("fleet", "remove", "Gone", *at)
    secmace("service_token", "revoke", "robot")
    secmace("fleet", "remove", "Gone", *at)
    with pytest.raises(CommandError, match="never used again"):
        secmace("service_token", "add", *token)


def test_a_role_is_limited_in_the_console_and_by_command_and_keeps_its_fleet(scene):
    user, at = scene.world.operator("ann"), ("--ltca", "ltca-north")
    form = {"ltca-north": ["ltca-operator", "auditor"], "ltca-north:fleet": scene.fleet.pk}
    scene.root.post(f"/operators/{user.pk}/", form)
    secmace("fleet", "rename", "acme  VANS", "Acme", *at)
    assert sorted(secmace("operator", "list")["operators"]["ann"]) == [
        "auditor at ltca-north",
        "ltca-operator at ltca-north for Acme",
    ]
    with pytest.raises(CommandError, match="limited to it"):
        secmace("fleet", "remove", "Acme", *at)
    with pytest.raises(CommandError, match="only the role LTCA operator"):
        secmace("operator", "grant", "ann", "auditor", "ltca-north", "--fleet", "Acme")
    secmace("operator", "grant", "ann", "ltca-operator", "ltca-north")
    assert not Grant.objects.exclude(fleet=None).exists()


def test_replacing_revokes_the_old_unit_and_supplies_the_new_one_when_it_said(scene):
    world, old, page = scene.world, scene.vehicle, f"{page_of(scene.vehicle.record)}replace/"
    serial, since = (
        scene.pseudonyms[-1].serial.hex(),
        old.ticket("pca-north", old.cell(1)).claims.period.end,
    )
    promise = f"supplied with pseudonyms from {moment(since)}"
    assert promise in text_of(scene.north.get(page))
    done = scene.north.post(page, {"days": 1, **WHY})
    assert promise in text_of(done) and promise in text_of(scene.north.get(page_of(old.record)))
    world.run_tasks("follow_evictions")
    assert "Status Revoked" in text_of(scene.root.post("/pca-north/status/", {"text": serial}))
    with pytest.raises(Refusal, match="LTC is revoked"):
        old.ticket("pca-north", old.cell(2))
    new = enrol(world, secret_in(done))
    with pytest.raises(Refusal, match="already has a ticket"):
        new.ticket("pca-north", new.cell(1))
    assert new.ticket("pca-north", new.cell(2)).claims.period.start == since


def test_a_retired_vehicle_gets_nothing_and_can_still_be_identified(scene):
    vehicle, data = scene.vehicle, scene.pseudonyms[0].encoded
    scene.north.post(f"{page_of(vehicle.record)}retire/", WHY)
    with pytest.raises(Refusal, match="retired") as caught:
        vehicle.ticket("pca-north", vehicle.cell(1))
    assert caught.value.code == "revoked"
    assert scene.world.run_case(data, "identify").vehicle_id == vehicle.record.identifier


def test_an_import_shows_differences_and_applies_them_only_on_request(scene):
    world = scene.world
    run_import(world, "VIN,owner,fleet\nA,Ann,Vans\nB,Bob,Vans\nC,Cy,Vans\n")
    before, tokens = stored(), set(EnrolmentToken.objects.values_list("digest"))
    changed = "VIN,owner,fleet\nA,<i>Al,Vans\nB,Bob,Buses\nC,Cy,VANS\n"
    for options in ((), ("--dry-run", "--update")):
        result = run_import(world, changed, *options)
        assert [each["vehicle"] for each in result["differences"]] == ["A", "B"]
        assert not result["updated"]
    preview = upload(scene.north, "preview", changed.encode())["preview"]
    assert "owner: &lt;i&gt;Al" in preview and "New fleets: Buses" in preview
    assert "Left 2 registered vehicles" in upload(scene.north, "run", changed.encode())["imported"]
    assert "differences" not in run_import(world, "VIN\nA\nB\n", "--update")
    assert stored() == before and Fleet.objects.count() == 1
    upload(scene.north, "run", changed.encode(), update="on")
    assert stored() == {**before, "A": ("Vans", "owner: <i>Al"), "B": ("Buses", "owner: Bob")}
    assert run_import(world, "VIN\nC\n", "--fleet", "buses", "--update")["updated"]
    assert run_import(world, "VIN,fleet\nA,\n", "--update")["updated"]
    assert (stored()["C"], stored()["A"][0]) == (("Buses", "owner: Cy"), None)
    assert set(EnrolmentToken.objects.values_list("digest")) == tokens


def test_an_export_runs_no_formula_and_imports_without_a_difference(world):
    vehicle_command("register", "007", "--fleet", "=Vans", "--description=-1  +\n2")
    vehicle_command("list", "--out", world.folder / "out.csv")
    text = (world.folder / "out.csv").read_text("utf-8-sig")
    assert list(csv.reader(io.StringIO(text)))[1][:4] == ["007", "'=Vans", "'-1  +\n2", "active"]
    assert run_import(world, text) == {
        "vehicles": ["007"],
        "new": 0,
        "existing": 1,
        "repeats": 0,
        "tokens": {},
    }


def exported_rows(world):
    vehicle_command("list", "--out", world.folder / "out.csv")
    return list(csv.reader(io.StringIO((world.folder / "out.csv").read_text("utf-8-sig"))))


def as_csv(rows):
    return b"".join(csv_lines(rows[0], rows[1:])).decode()


def test_any_id_and_any_choice_of_an_exports_columns_comes_back_unchanged(world):
    identifiers = ["12.00", "-", "1E+5", "1,042", "#N/A", "***", "'A", '="B"', "TOTAL"]
    for identifier in identifiers:
        vehicle_command("register", identifier, "--fleet", "Vans", "--description", "Van")
    rows, host = exported_rows(world), world.authority("ltca-north")
    for count in range(len(rows[0])):
        for kept in combinations(range(1, len(rows[0])), count):
            text = as_csv([[row[at] for at in (*reversed(kept), 0)] for row in rows])
            found = preview(host, read_fleet(io.BytesIO(text.encode()), "export"))
            assert [identifier for identifier, _ in found.existing] == identifiers
            assert (found.new, found.differences, found.status_note) == ([], [], ""), kept


def test_an_edited_status_is_said_not_to_be_imported_and_a_users_own_column_is_kept(scene):
    name, rows = scene.vehicle.record.identifier, exported_rows(scene.world)
    rows = [[*row[:3], "Revoked" if row[0] == name else row[3], *row[4:]] for row in rows]
    assert run_import(scene.world, as_csv(rows))["statuses_not_imported"] == [name]
    upload = SimpleUploadedFile("out.csv", as_csv(rows).encode())
    shown = scene.north.post("/ltca-north/import/preview/", {"file": upload}).json()["preview"]
    assert f"not imported, and differs for {name}" in shown and "nothing differs" not in shown
    own = read_fleet(io.BytesIO(b"vehicle_id,status\nA,leased\n"), "own")
    assert own.vehicles == [("A", "status: leased")]


def test_what_a_release_stored_becomes_fleets_and_revocations(scene):
    world, thief = scene.world, scene.world.vehicle("north", "THIEF").record
    vehicle_command("revoke", scene.vehicle.record, "--reason", "a slip")
    vehicle_command("reinstate", scene.vehicle.record, "--reason", "x")
    world.wait(5)
    again = enrol(world, vehicle_command("token", scene.vehicle.record)["token"])
    world.run_case(again.pseudonyms("pca-north")[0].encoded)
    vehicle_command("revoke", thief, "--reason", "stolen (twice)")
    texts = {"A": "Van; fleet: Depot 3; owner: Müller", "B": "fleet: depot 3", "C": "my fleet: old"}
    for identifier, text in texts.items():
        vehicle_command("register", identifier, "--description", text)
    expected = list(Vehicle.objects.order_by("pk").values())
    unknown = dict.fromkeys(("revoked_by", "revocation_source", "revocation_reason"), "")
    Vehicle.objects.update(ltc_end=NEVER_ENROLLED, revoked_at=None, **unknown)

    migration = import_module(MIGRATION)
    connection.cursor().execute(migration._LTC_ENDS)
    for step in (migration.make_fleets, migration.explain_revocations):
        step(apps, SimpleNamespace(connection=connection))
    for row in expected:
        row["fleet_id"] = Fleet.objects.get().pk if row["identifier"] in ("A", "B") else None
    assert list(Vehicle.objects.order_by("pk").values()) == expected
    assert "differences" not in run_import(
        world, "VIN,description,fleet,owner\nA,Van,Depot 3,Müller\n"
    )
    assert vehicle_command("edit", "A", "--fleet", "New")["description"] == "Van; owner: Müller"


@pytest.mark.parametrize(
    ("name", "typed"),
    [
        ("O'Brien - Vans", "o’brien – vans"),
        ("ناوگان\u200cها", "ناوگانها"),
        ("Müller", "\u200eMU\u0308LLER\xa0"),
    ],
)
def test_a_fleet_keeps_its_spelling_and_is_found_however_it_is_typed(world, name, typed):
    vehicle_command("register", "A", "--fleet", name)
    run_import(world, f"VIN,fleet\nB,{typed}\n")
    assert stored() == {"A": (name, ""), "B": (name, "")}
    assert import_module(MIGRATION).key_of(typed.strip()) == Fleet.objects.get().key


def test_a_moved_vehicles_page_does_not_name_the_fleet_that_it_came_from(scene):
    vehicle, client = scene.world.register()[0], scene.fleet_operator
    vehicle_command("edit", vehicle, "--fleet", "Rival")
    vehicle_command("suspend", vehicle, "--reason", "Unpaid")
    vehicle_command("edit", vehicle, "--fleet", scene.fleet)
    vehicle_command("reinstate", vehicle, "--reason", "Bought")
    for reader, expected in ((client, ["Bought"]), (scene.north, ["Bought", "Rival", "Unpaid"])):
        shown = text_of(reader.get(page_of(vehicle)))
        assert sorted(set(re.findall("Bought|Rival|Unpaid", shown))) == expected
