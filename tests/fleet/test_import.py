import csv
import io
import json
from pathlib import Path

import pytest
from django.core.management import CommandError, call_command

from authority.models import AuditEntry
from tests.support.raw_vehicle import RawVehicle
from vehicles.importing import fleet
from vehicles.models import EnrolmentToken, Ltc, Vehicle
from vpki.errors import SecmaceError


@pytest.fixture
def north(empty_world):
    empty_world.add_domain("north")
    return empty_world


def add(world, *identifiers, **options):
    vehicles = fleet.Fleet("fleet.csv", [(each, f"about {each}") for each in identifiers])
    return fleet.import_fleet(world.authority("ltca-north"), vehicles, "ann", world.now, **options)


def command(world, text, *arguments, stdout=None):
    path, stdout = world.folder / "fleet.csv", stdout or io.StringIO()
    path.write_text(text)
    call_command("import_vehicles", path, "--ltca", "ltca-north", *arguments, stdout=stdout)
    return stdout.getvalue()


def enrolled_as(world, token):
    RawVehicle(world.transport, lambda: world.directory, "ltca-north").enrol(token)
    return Ltc.objects.latest("pk").vehicle.identifier


def test_each_token_enrols_its_own_vehicle(north):
    tokens = add(north, "C", "A", "B")
    assert [enrolled_as(north, token) for _, token in tokens] == ["C", "A", "B"]
    assert [identifier for identifier, _ in tokens] == ["C", "A", "B"]
    assert Vehicle.objects.get(identifier="A").description == "about A"


def test_a_second_import_adds_nothing(north):
    add(north, "A", "B")
    assert add(north, "A", "B") == []
    assert (Vehicle.objects.count(), EnrolmentToken.objects.count()) == (2, 2)
    entry = AuditEntry.objects.get(action="fleet-imported")
    assert (entry.actor, entry.subject) == ("ann", "fleet.csv")


def test_the_preview_knows_only_this_ltcas_vehicles(world):
    world.register("north", "A")
    world.register("south", "B")
    found = fleet.preview(world.authority("ltca-north"), fleet.Fleet("f", [("A", ""), ("B", "")]))
    assert (found.new, found.existing) == ([("B", "")], [("A", "")])


def test_a_vehicle_registered_during_the_import_is_left_alone(north, monkeypatch):
    monkeypatch.setattr(fleet, "_BATCH", 1)
    tokens = add(north, "A", "B", progress=lambda done, _: done > 1 or north.register("north", "B"))
    assert [identifier for identifier, _ in tokens] == ["A"]
    assert EnrolmentToken.objects.filter(vehicle__identifier="B").count() == 1


def test_progress_is_reported_and_a_late_failure_undoes_everything(north):
    steps = []

    def fail(_):
        raise SecmaceError("the disk is full")

    with pytest.raises(SecmaceError, match="disk is full"):
        add(north, *map(str, range(4500)), progress=lambda *s: steps.append(s), before_commit=fail)
    assert steps == [(2000, 4500), (4000, 4500), (4500, 4500)]
    assert not Vehicle.objects.exists()


def test_ids_that_lost_their_zeros_since_the_last_import_are_refused(north):
    add(north, "007")
    with pytest.raises(SecmaceError, match="007 is already registered"):
        add(north, "7")
    assert [identifier for identifier, _ in add(north, "7", "007")] == ["7"]


def test_a_dry_run_lists_the_ids_and_changes_nothing(north):
    north.register("north", "A")
    result = json.loads(command(north, "vin\nb\na\n", "--dry-run", "--json"))
    assert result == {"vehicles": ["B", "A"], "new": 1, "existing": 1, "repeats": 0}
    assert Vehicle.objects.count() == 1


def test_one_bad_row_imports_nothing(north):
    with pytest.raises(CommandError, match=r"fleet\.csv, line 3"):
        command(north, "vin\nA\n1.2E+16\n")
    assert not Vehicle.objects.exists()


def test_printed_tokens_work_and_leave_no_copy(north, settings):
    assert enrolled_as(north, command(north, "vin\nA\n").split()[-1]) == "A"
    assert not list(settings.SECMACE_HOME.glob("*.csv"))


def test_tokens_that_cannot_be_printed_are_kept(north):
    class Closed(io.StringIO):
        def write(self, _):
            raise BrokenPipeError

    with pytest.raises(CommandError, match="the tokens are in") as caught:
        command(north, "vin\nA\n", stdout=Closed())
    [row] = csv.DictReader(Path(str(caught.value).split()[-1]).read_text().splitlines())
    assert enrolled_as(north, row["enrolment_token"]) == "A"


def test_a_file_of_tokens_is_private_and_never_overwritten(north):
    out = north.folder / "tokens.csv"
    assert "enrol-" not in command(north, "vin\nA\n", "--tokens", out)
    command(north, "vin\nA\n", "--tokens", out)
    with pytest.raises(CommandError, match="nothing was imported"):
        command(north, "vin\nA\nB\n", "--tokens", out)
    [row] = csv.DictReader(out.read_text().splitlines())
    assert enrolled_as(north, row["enrolment_token"]) == "A"
    assert (Vehicle.objects.count(), out.stat().st_mode & 0o777) == (1, 0o600)
