"""The product works where there is no checkout."""

import json
import os
import re
import signal
import subprocess
import sys
import sysconfig
import urllib.request
import venv
from urllib.parse import urljoin

import pytest

from tests.support.programs import CHEAP_PASSWORDS, CHECKOUT, require_program, skip_unless_in_ci
from tests.support.waiting import wait_for


def pip(*arguments):
    done = subprocess.run(
        [sys.executable, "-m", "pip", "--quiet", *map(str, arguments)],
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr


def wheel_of(source, folder):
    """With the build backend that is installed, which spares fetching one."""
    alone = ("--no-deps", "--no-index", "--no-build-isolation", "--check-build-dependencies")
    pip("wheel", *alone, "--wheel-dir", folder, source)
    return next(folder.glob("secmace*.whl"))


def from_checkout():
    return CHECKOUT


def from_git():
    require_program("git")
    if not (CHECKOUT / ".git").exists():
        skip_unless_in_ci("this is not a git checkout")
    return f"git+{CHECKOUT.as_uri()}"


def install(target, *arguments):
    pip("--python", target / "bin" / "python", "install", *arguments)


def get(url):
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url) as answer:
        return answer.read()


@pytest.mark.parametrize("source", [from_checkout, from_git])
def test_the_installed_demo_serves_its_console_with_templates_and_static_files(source, tmp_path):
    target = tmp_path / "venv"
    venv.create(target)
    install(target, "--no-deps", "--no-compile", wheel_of(source(), tmp_path))
    # The dependencies are borrowed. A path added this way does not bring in the editable checkout.
    packages = next(target.glob("lib/python*/site-packages"))
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    environment = {"PATH": os.environ["PATH"], "HOME": str(tmp_path), "PYTHONPATH": CHEAP_PASSWORDS}
    options = {"cwd": tmp_path, "env": environment, "text": True}

    where = "import obu, secmace_site; print(obu.__file__, secmace_site.__file__)"
    paths = subprocess.check_output([target / "bin" / "python", "-c", where], **options).split()
    assert all(path.startswith(str(packages)) for path in paths)
    assert "enrol" in subprocess.check_output([target / "bin" / "secmace-obu", "-h"], **options)

    command = [target / "bin" / "secmace", "demo", "--home", tmp_path / "demo", "--port", "0"]
    with subprocess.Popen(command, **options) as demo:
        try:
            summary = tmp_path / "demo" / "demo.json"
            wait_for(lambda: summary.exists() or demo.poll() is not None, "the demo", 180)
            console = json.loads(summary.read_text())["console_url"]
            sheets = re.findall(r'href="([^"]+\.css)"', get(console).decode())
            assert any("admin/" not in sheet for sheet in sheets)
            assert all(get(urljoin(console, sheet)) for sheet in sheets)
        finally:
            demo.send_signal(signal.SIGTERM)
    assert demo.returncode == 0
