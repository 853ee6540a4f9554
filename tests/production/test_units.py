import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.production.rig import DEPLOY
from tests.support.programs import require_program


@pytest.fixture
def units(tmp_path):
    """A copy whose commands are in this test run's environment, since systemd looks for them."""
    shutil.copytree(DEPLOY / "systemd", tmp_path, dirs_exist_ok=True)
    for unit in tmp_path.glob("*.service"):
        text = unit.read_text().replace("/opt/secmace/bin/secmace", "/opt/secmace/bin/python")
        unit.write_text(text.replace("/opt/secmace/bin", str(Path(sys.executable).parent)))
    return tmp_path


def analyse(*arguments):
    command = [require_program("systemd-analyze"), *arguments]
    return subprocess.run(command, capture_output=True, text=True)


def test_systemd_finds_no_fault_in_the_units(units):
    done = analyse("verify", *units.glob("*.service"), *units.glob("*.timer"))
    assert (done.returncode, done.stderr) == (0, "")


def test_systemd_finds_no_fault_in_the_units_that_copy_the_log(tmp_path):
    shutil.copytree(DEPLOY / "log-copy", tmp_path, dirs_exist_ok=True)
    for unit in tmp_path.glob("*.service"):
        unit.write_text(unit.read_text().replace("/usr/local/bin", str(DEPLOY / "log-copy")))
    done = analyse("verify", *tmp_path.glob("*.service"), *tmp_path.glob("*.timer"))
    assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.parametrize("name", ["serve", "worker", "beat", "backup"])
def test_each_service_is_confined(units, name):
    done = analyse("security", "--offline=true", "--json=short", units / f"secmace-{name}.service")
    kept = {check["json_field"] for check in json.loads(done.stdout) if check["set"]}
    assert {"UserOrDynamicUser", "NoNewPrivileges", "ProtectSystem", "PrivateTmp"} <= kept
