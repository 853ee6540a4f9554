import json
import re
import subprocess
import sys
import tomllib

import pytest

from tests.support.programs import CHECKOUT

VERSION = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())["project"]["version"]


@pytest.mark.long
def test_both_wheels_come_with_a_list_of_their_pinned_dependencies(tmp_path):
    subprocess.run([sys.executable, CHECKOUT / "tools/dist.py", tmp_path], check=True, timeout=280)
    pins = "".join((CHECKOUT / f"requirements{x}.txt").read_text() for x in ("", "-ra"))
    pinned, listed = dict(re.findall(r"^(\S+)==(\S+)", pins, re.MULTILINE)), {}
    for name in ("secmace", "secmace_obu"):
        assert (tmp_path / f"{name}-{VERSION}-py3-none-any.whl").exists()
        text = (tmp_path / f"{name}-{VERSION}.cdx.json").read_text()
        found = json.loads(text)
        assert found["bomFormat"] == "CycloneDX" and str(tmp_path) not in text
        assert found["metadata"]["component"]["version"] == VERSION
        listed[name] = {
            re.sub("[._]", "-", each["name"].lower()): each["version"]
            for each in found["components"]
        }
    assert pinned.items() <= listed["secmace"].items()
    assert listed["secmace_obu"].items() < pinned.items()
    assert "cryptography" in listed["secmace_obu"] and "django" not in listed["secmace_obu"]
    assert len(list(tmp_path.iterdir())) == 4


def test_the_release_notes_begin_with_this_version():
    notes = (CHECKOUT / "docs/reference/releases.md").read_text()
    assert re.search("^## (.*)", notes, re.MULTILINE)[1] == VERSION
