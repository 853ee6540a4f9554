"""The second package, with only its own dependencies. pip fetches those."""

import os
import subprocess
import tomllib
import venv

import pytest

from evaluation.bench import rig
from tests.packaging.test_installed import from_git, install, wheel_of
from tests.support.programs import CHECKOUT

PACKAGE = CHECKOUT / "obu-package"
IMPORT_ALL = """
import importlib, pkgutil, obu, vpki
for top in (obu, vpki):
    for module in pkgutil.walk_packages(top.__path__, top.__name__ + "."):
        if not module.name.endswith("__main__"):
            importlib.import_module(module.name)
print(obu.__file__)
"""


@pytest.fixture(scope="module")
def target(tmp_path_factory):
    """An environment without pip, into which the wheel is installed."""
    folder = tmp_path_factory.mktemp("obu-package")
    venv.create(folder / "venv")
    install(folder / "venv", "-c", CHECKOUT / "requirements.txt", wheel_of(PACKAGE, folder))
    return folder / "venv"


def run(target, program, *arguments):
    environment = {"PATH": os.environ["PATH"], "HOME": str(target.parent)}
    command = [target / "bin" / program, *map(str, arguments)]
    done = subprocess.run(command, cwd=target, env=environment, text=True, capture_output=True)
    return done.returncode, done.stdout + done.stderr


def test_it_asks_for_what_the_main_package_does():
    own, main = (
        tomllib.loads((folder / "pyproject.toml").read_text())["project"]
        for folder in (PACKAGE, CHECKOUT)
    )
    wanted = {*own["dependencies"], *own["optional-dependencies"]["pkcs11"]}
    assert wanted <= set(main["dependencies"])
    assert own["requires-python"] == main["requires-python"]
    assert own["scripts"].items() <= main["scripts"].items()


def test_from_a_wheel_it_is_small_and_gets_pseudonyms(target):
    packages = next(target.glob("lib/python*/site-packages"))
    assert sum(path.stat().st_blocks * 512 for path in packages.rglob("*")) < 40_000_000
    assert not any((packages / name).exists() for name in ("django", "authority", "evaluation"))
    version = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())["project"]["version"]
    assert run(target, "secmace-obu", "--version") == (0, f"{version}\n")
    assert run(target, "python", "-c", IMPORT_ALL) == (0, f"{packages}/obu/__init__.py\n")

    def obu(*arguments):
        status, said = run(target, "secmace-obu", "--home", target.parent / "car", *arguments)
        assert status == 0, said
        return said

    with rig.deployment() as deployment:
        deployment.serve()
        where = ("--root", deployment.root_certificate, "--url", deployment.urls["ltca"])
        obu("enrol", *where, f"--token={deployment.register('ltca', 'car')}")
        obu("fetch", "--for", "20m")
        obu("sign", "--text", "ice ahead", "--out", "message")
        obu("verify", "message", "--max-age", "600", "--out", "payload")
    assert (target / "payload").read_text() == "ice ahead"


def test_it_installs_from_a_git_url(target, tmp_path):
    wheel = wheel_of(f"{from_git()}#subdirectory=obu-package", tmp_path)
    install(target, "--no-deps", "--no-compile", "--force-reinstall", wheel)
    status, said = run(target, "python", "-c", IMPORT_ALL)
    assert status == 0 and said.startswith(str(target)), said
    assert "enrol" in run(target, "secmace-obu", "--help")[1]
