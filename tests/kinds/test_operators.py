"""Kinds in the import, the management API and the console."""

import pytest
from django.core.files.uploadedfile import SimpleUploadedFile
from django.core.management import CommandError

from authority.models import Authority
from authority.operators.fleets import add_fleet
from tests.console.scene import hidden_in, text_of
from tests.fleet.calling import page_of, secmace, vehicle_command
from tests.kinds.road import SPECIAL
from vehicles.models import Proposal, Vehicle

FILE = 'VIN,Kind,Region\nA,,\nB,Emergency,\nC,roadside,"-33.9, 18.4, 500"\nD,Public transport,\n'
STORED = {
    "A": ("ordinary", ""),
    "B": ("emergency", ""),
    "C": ("roadside", "-33.9,18.4,500"),
    "D": ("public-transport", ""),
}


@pytest.fixture
def load(world, tmp_path):
    for kind in SPECIAL:
        secmace("kind", "set", kind.name, "--at", "ltca-north")

    def load(text, *options):
        (tmp_path / "fleet.csv").write_text(text)
        return secmace("import_vehicles", tmp_path / "fleet.csv", "--ltca", "ltca-north", *options)

    return load


def stored():
    return {v.identifier: (v.kind, v.region) for v in Vehicle.objects.all()}


def test_an_import_sets_them_and_its_export_comes_back_unchanged(load, tmp_path):
    assert load(FILE)["notes"] == ["Kinds: 1 emergency, 1 roadside, 1 public-transport."]
    assert stored() == STORED
    assert set(Vehicle.objects.values_list("description", flat=True)) == {""}
    vehicle_command("list", "--out", tmp_path / "export.csv")
    assert "differences" not in load((tmp_path / "export.csv").read_text())
    assert [v["id"] for v in vehicle_command("list", "--kind", "emergency")["vehicles"]] == ["B"]
    assert vehicle_command("list", "--kind", "roadworks")["vehicles"] == []
    with pytest.raises(CommandError, match="has no kind emergancy, only ordinary, emergency"):
        vehicle_command("list", "--kind", "emergancy")


def test_an_import_changes_a_kind_only_with_update_and_never_by_an_empty_cell(load):
    load(FILE)
    changed = "VIN,kind\nA,roadworks\nB,\nC,ordinary\n"
    assert [each["new"]["kind"] for each in load(changed)["differences"]] == [
        "roadworks",
        "ordinary",
    ]
    assert stored() == STORED
    assert "revokes: 1" in load(changed, "--update")["notes"][-1]
    assert stored() == STORED | {"A": ("roadworks", ""), "C": ("ordinary", "")}


def test_a_files_own_kind_and_region_stay_in_the_description(load):
    load("VIN,Kind,Region\nA,van,North\nB,lorry,7\n")
    load("VIN,Kind,Region\nC,emergency,North\n")
    described = list(Vehicle.objects.order_by("pk").values_list("kind", "description"))
    assert described == [
        ("ordinary", "kind: van; region: North"),
        ("ordinary", "kind: lorry; region: 7"),
        ("emergency", "region: North"),
    ]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("VIN,kind\nA,emergancy\n", "A: ltca-north has no kind emergancy"),
        ("VIN,station kind\nA,van\n", "has no kind van"),
        ("VIN,kind\nA,roadside\n", "needs a region"),
        ('VIN,kind,region\nA,roadside,"59.3,18.1"\n', "line 2.*is not a region"),
        ("VIN,kind\nA,emergency\nA,roadworks\n", "with other details"),
    ],
)
def test_a_wrong_kind_imports_nothing(load, text, words):
    with pytest.raises(CommandError, match=words):
        load(text)
    assert stored() == {}


def test_no_way_in_gets_round_the_second_operator(load, api, scene):
    secmace("set_policy", "north", "--revocation-operators", "2")
    assert "wait for a second operator" in load(FILE)["notes"][0]
    robot = api()
    assert robot.post("vehicles", {"id": "E", "kind": "emergency"}, 201)["proposals"]
    robot.post("vehicle-batches", {"vehicles": [{"id": "F", "kind": "emergency"}]}, 201)
    assert robot("PATCH", "vehicles/A", {"kind": "emergency"}).status_code == 202
    scene.north.post(
        "/ltca-north/vehicles/register/", {"identifier": "G", "days": 1, "kind": "emergency"}
    )
    assert set(stored().values()) == {("ordinary", "")}
    assert Proposal.objects.count() == 7

    approve = f"/ltca-north/approvals/approve/?proposal={Proposal.objects.get(kind='roadside').pk}"
    page = scene.north.get(approve)
    assert "C is ordinary, and becomes roadside in -33.9,18.4,500" in text_of(page)
    scene.north.post(approve, hidden_in(page))
    assert robot.get("vehicles?kind=roadside")["results"][0]["region"] == STORED["C"][1]


def test_a_fleet_cannot_make_its_own_vehicles_ambulances(load, api, world):
    robot = api(fleet=add_fleet(world.authority("ltca-north"), "Taxis", "test", world.now))
    assert robot.post("vehicles", {"id": "E", "kind": "emergency"}, 201)["kind"] == "ordinary"
    robot.post("vehicle-batches", {"vehicles": [{"id": "F", "kind": "emergency"}]}, 201)
    assert (set(stored().values()), Proposal.objects.count()) == ({("ordinary", "")}, 2)


def test_the_console_defines_a_kind_by_names_and_gives_it(load, scene):
    form = {"name": "Snow plough", "permissions": "cam:roadwrk"}
    assert "did you mean roadwork" in text_of(scene.north.post("/ltca-north/kinds/add/", form))
    scene.north.post("/ltca-north/kinds/add/", form | {"permissions": "CAM:roadwork denm"})
    assert "snow-plough Private cam:roadwork denm" in text_of(scene.north.get("/ltca-north/kinds/"))
    upload = {"file": SimpleUploadedFile("f.csv", b"VIN,kind\nA,snow-plough\n")}
    assert (
        "1 snow-plough" in scene.north.post("/ltca-north/import/preview/", upload).json()["preview"]
    )

    load(FILE)
    page = page_of(Vehicle.objects.get(identifier="C"))
    form = {"kind": "snow-plough", "region": STORED["C"][1], "reason": "rebuilt"}
    scene.north.post(f"{page}kind/", form)
    assert "from roadside in -33.9,18.4,500 to snow-plough: rebuilt" in text_of(
        scene.north.get(page)
    )
    assert Authority.objects.get(name="ltca-north").station_kinds[-1].name == "snow-plough"
