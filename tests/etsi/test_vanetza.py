"""The manual's steps with Vanetza's own client, against the demo."""

import os
import re
import subprocess
import sys
from itertools import pairwise
from pathlib import Path

import pytest

from tests.demo.running import Demo
from tests.support.programs import CHECKOUT, require_program
from vpki.its.certificates import decode_certificate


def test_the_steps_of_the_manual_run_as_written(tmp_path):
    if not (client := os.environ.get("VANETZA_PKI")):
        pytest.skip("VANETZA_PKI does not name Vanetza's pki client")
    require_program("jq")
    steps = re.findall(
        r"```sh\n(.*?)```", (CHECKOUT / "docs/integrate/etsi.md").read_text(), re.DOTALL
    )
    (tmp_path / "pki").symlink_to(Path(client).resolve())
    with Demo(tmp_path / "demo", "--port", "0") as demo:
        demo.ready()
        path = os.pathsep.join(
            [str(tmp_path), str(Path(sys.executable).parent), os.environ["PATH"]]
        )
        settings = {
            "PATH": path,
            "SECMACE_HOME": str(demo.folder),
            "XDG_CONFIG_HOME": str(tmp_path),
        }
        done = subprocess.run(
            ["bash", "-e", "-c", "\n".join(steps)],
            env=os.environ | settings,
            cwd=tmp_path,
            capture_output=True,
            text=True,
            timeout=300,
        )
    assert done.returncode == 0, done.stdout + done.stderr
    # Vanetza exits with 0 even when it distrusts a root or a list.
    for line in (
        "Found Root CA",
        "CTL is valid",
        "CRL is valid",
        "CAR1, of south",
        "refused, as it",
    ):
        assert line in done.stdout
    assert done.stdout.count("Stored new EC") == 2 and "denied permissions" in done.stderr
    files = (tmp_path / "station/certificates").glob("*.at")
    periods = sorted(decode_certificate(file.read_bytes()).validity.period for file in files)
    assert len(periods) == 20 and all(a.end == b.start for a, b in pairwise(periods))
