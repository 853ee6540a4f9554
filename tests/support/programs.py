"""System programs and shared files that a test needs."""

import os
import shutil
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).resolve().parents[2]
CHEAP_PASSWORDS = str(CHECKOUT / "tests" / "support" / "cheap_passwords")  # for a PYTHONPATH


def skip_unless_in_ci(reason):
    if os.environ.get("CI") == "true":
        pytest.fail(reason)
    pytest.skip(reason)


def _missing(what):
    skip_unless_in_ci(f"{what} is not installed")


def require_program(name, *more_directories):
    path = os.pathsep.join([*map(str, more_directories), os.environ["PATH"], "/usr/sbin"])
    return shutil.which(name, path=path) or _missing(name)


def require_file(path):
    return path if Path(path).exists() else _missing(path)


def shared_file(name):
    path = CHECKOUT.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"../shared/{name} is absent")
    return path
