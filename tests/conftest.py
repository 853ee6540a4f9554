import os
import shutil
import tempfile
from contextlib import ExitStack
from pathlib import Path

import django
import pytest

_cleanup = ExitStack()


def pytest_addoption(parser):
    parser.addoption(
        "--database",
        choices=["sqlite", "postgresql"],
        default="sqlite",
        help="with postgresql, only the tests that use Django's database run, on a server of ours",
    )


def pytest_configure(config):
    """Whatever node the developer's shell points at, the tests use their own."""
    for name in [n for n in os.environ if n.startswith(("SECMACE_", "DATABASE_URL", "REDIS_URL"))]:
        del os.environ[name]
    home = Path(tempfile.mkdtemp(prefix="secmace-test-"))
    _cleanup.callback(shutil.rmtree, home, ignore_errors=True)
    os.environ["SECMACE_HOME"] = str(home)
    os.environ["DJANGO_SETTINGS_MODULE"] = "secmace_site.settings"
    if config.getoption("--database") == "postgresql":
        os.environ["DATABASE_URL"] = "postgresql://secmace@127.0.0.1/secmace"
    django.setup()
    from django.conf import settings

    settings.PASSWORD_HASHERS = ["django.contrib.auth.hashers.MD5PasswordHasher"]  # for speed


def pytest_unconfigure():
    _cleanup.close()


def pytest_make_parametrize_id(val, argname):
    """Workers must agree on every test's name, and bytes may hold a time or a random key."""
    if isinstance(val, bytes):
        return argname
    return ascii(val[:40])[1:-1] if isinstance(val, str) else None


def pytest_collection_modifyitems(config, items):
    if config.getoption("--database") == "postgresql":
        items[:] = [item for item in items if "db" in item.fixturenames]


@pytest.fixture(scope="session")
def postgres():
    from tests.support.postgres import Postgres

    with Postgres() as server:
        yield server


@pytest.fixture(scope="session")
def django_db_modify_db_settings(request):
    from django.db import connection

    if request.config.getoption("--database") == "postgresql":
        connection.settings_dict["PORT"] = request.getfixturevalue("postgres").port


@pytest.fixture
def redis_server(tmp_path):
    from tests.support.redis_server import RedisServer

    with RedisServer(tmp_path) as server:
        yield server


@pytest.fixture
def empty_world(db, settings, tmp_path, monkeypatch, time_machine):
    """One node in this process, with a root and no authority, and a clock that the test moves."""
    from tests.support.world import World

    with World(settings, tmp_path, monkeypatch, time_machine) as world:
        yield world


@pytest.fixture
def world(empty_world):
    """Domains north and south under P3: ltca-*, pca-* (south's issues IEEE 1609.2), and ra."""
    return empty_world.populate()
