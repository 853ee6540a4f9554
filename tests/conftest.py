import gc
import os
import re
import shutil
import tempfile
from contextlib import ExitStack, suppress
from functools import cache
from importlib import import_module
from pathlib import Path

import django
import pytest

from authority.management.startup import collect_rarely
from tests.support import warm_start
from tests.support.programs import CHEAP_PASSWORDS
from vpki.transport.proxies import go_direct

_cleanup = ExitStack()
_SLOW_TOPICS = {"compatibility", "demo", "faults", "packaging", "production", "replay", "transport"}
# They start no server, but each takes ten seconds or so.
_SLOW_FILES = {
    *("admission/test_vehicle_limits", "commands/test_environment", "console/test_roles"),
    *("issuance/test_bad_input", "issuance/test_state_machine", "keys/test_rollover"),
    *("node/test_wrong_clocks", "obu/test_clocks", "obu/test_fetching", "obu/test_in_a_car"),
    *("obu/test_running", "obu/test_stock", "revocation/test_eviction", "revocation/test_pieces"),
}
_STARTS_PROCESSES = re.compile(r"evaluation\.testbed|browsing|playwright|production\.rig")
# The browser judges the same pages whatever the database, so once, on SQLite, is enough.
# The same goes for what sign-on says to its provider; its other tests cover the tables.
_ANY_DATABASE = (
    "tests/console/test_accessibility.py",
    *(f"tests/sign_on/test_{name}.py" for name in ("logging_in", "rechecking", "setting_up")),
)


def pytest_addoption(parser):
    parser.addoption("--long", action="store_true", help="also try the heavier benchmarks")
    parser.addoption(
        "--database",
        choices=["sqlite", "postgresql", "citus"],
        default="sqlite",
        help="otherwise, only the tests that use Django's database run, on a server of ours",
    )


def pytest_configure(config):
    """Whatever node the developer's shell points at, the tests use their own."""
    for name in [n for n in os.environ if n.startswith(("SECMACE_", "DATABASE_URL", "REDIS_URL"))]:
        del os.environ[name]
    collect_rarely()
    for name in ("127.0.0.1", "localhost"):
        go_direct(name)
    _use_memory_for_files()
    config.addinivalue_line(
        "markers", "slow: takes long, or starts servers; `make quick` leaves it out"
    )
    config.addinivalue_line("markers", "long: tries a heavier benchmark; only with --long")
    config.addinivalue_line("markers", "one_server: looks inside one server, so not for Citus")
    home = Path(tempfile.mkdtemp(prefix="secmace-test-"))
    _cleanup.callback(shutil.rmtree, home, ignore_errors=True)
    os.environ["SECMACE_HOME"] = str(home)
    if not hasattr(config, "workerinput"):  # the workers inherit these
        _use_cheap_passwords()
        os.environ["TESTBED_TEMPLATES"] = _cleanup.enter_context(tempfile.TemporaryDirectory())
    os.environ["DJANGO_SETTINGS_MODULE"] = "secmace_site.settings"
    if config.getoption("--database") != "sqlite":
        os.environ["DATABASE_URL"] = "postgresql://secmace@127.0.0.1/secmace"
    django.setup()
    from django.conf import settings

    settings.PASSWORD_HASHERS = ["django.contrib.auth.hashers.MD5PasswordHasher"]  # for speed
    from evaluation.testbed import Node

    Node.start_process = staticmethod(warm_start.start)
    _cleanup.callback(warm_start.stop)


def _use_cheap_passwords():
    import_module("tests.support.cheap_passwords.sitecustomize")
    path = filter(None, [CHEAP_PASSWORDS, os.environ.get("PYTHONPATH")])
    os.environ["PYTHONPATH"] = os.pathsep.join(path)


def _use_memory_for_files():
    """Every commit waits for the disk, and no test cuts the machine's power."""
    if "TMPDIR" in os.environ or not os.access("/dev/shm", os.W_OK):
        return
    memory = os.statvfs("/dev/shm")
    if memory.f_bavail * memory.f_frsize > 4 * 2**30 and not memory.f_flag & os.ST_NOEXEC:
        folder = os.environ["TMPDIR"] = tempfile.tempdir = tempfile.mkdtemp(dir="/dev/shm")
        Path(folder).chmod(0o711)  # PostgreSQL may run as another user
        _cleanup.callback(shutil.rmtree, folder, ignore_errors=True)


def pytest_unconfigure():
    _cleanup.close()


def pytest_make_parametrize_id(val, argname):
    """Workers must agree on every test's name, and bytes may hold a time or a random key."""
    if isinstance(val, bytes):
        return argname
    return ascii(val[:40])[1:-1] if isinstance(val, str) else None


@cache
def _is_slow(path):
    if f"{path.parent.name}/{path.stem}" in _SLOW_FILES:
        return True
    return path.parent.name in _SLOW_TOPICS or bool(_STARTS_PROCESSES.search(path.read_text()))


@pytest.hookimpl(wrapper=True)
def pytest_collection_modifyitems(config, items):
    if config.getoption("--database") != "sqlite":
        items[:] = [item for item in items if "db" in item.fixturenames]
        items[:] = [item for item in items if not item.nodeid.startswith(_ANY_DATABASE)]
    if not config.getoption("--long"):
        for item in (item for item in items if item.get_closest_marker("long")):
            item.add_marker(pytest.mark.skip(reason="a heavier benchmark: add --long"))
    if config.getoption("--database") == "citus":
        items[:] = [item for item in items if not item.get_closest_marker("one_server")]
    for item in items:
        if _is_slow(item.path):
            item.add_marker("slow")
    yield  # pytest-django has an order of its own
    if hasattr(config, "workerinput"):  # the long ones first, so that all workers end together
        items.sort(key=lambda item: not _is_slow(item.path))


def pytest_collection_finish():
    """What is loaded by now stays. Young garbage is found while it is still in the CPU's cache."""
    gc.freeze()
    gc.set_threshold(5000, 10, 100)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    """A failure shows what the servers logged meanwhile, since their folders do not outlive CI."""
    report = yield
    if report.failed:
        for log in item.config._tmp_path_factory.getbasetemp().rglob("*.log"):
            with suppress(OSError):
                if log.stat().st_mtime >= report.start - 1 and log.stat().st_size:
                    report.sections.append((str(log), log.read_text(errors="replace")[-3000:]))
    return report


@pytest.fixture(scope="session")
def postgres():
    from tests.support.postgres import Postgres

    with Postgres() as server:
        yield server


@pytest.fixture(scope="session")
def django_db_modify_db_settings(request):
    from django.db import connection

    if request.config.getoption("--database") == "postgresql":
        server = request.getfixturevalue("postgres")
        connection.settings_dict.update(HOST=str(server.folder), PORT=server.port)
        # A test is one transaction, which is idle while the test waits for something else.
        import_module("django.conf").settings.SECMACE_DATABASE_TIMEOUT = 300
        # What the tests roll back would pile up in the small tables, and slow every query.
        server.query("ALTER SYSTEM SET autovacuum_naptime = 3")
        server.query("SELECT pg_reload_conf()")
    if request.config.getoption("--database") == "citus":
        from tests.support import citus

        citus.use_for_django(request.getfixturevalue("citus"))


@pytest.fixture(scope="session")
def citus():
    from tests.support.citus import Citus

    with Citus() as cluster:
        yield cluster


@pytest.fixture(scope="session")
def django_db_keepdb(request, django_db_keepdb):
    return django_db_keepdb or request.config.getoption("--database") == "citus"


@pytest.fixture(scope="session")
def django_db_setup(request, django_db_setup, django_db_blocker):
    if request.config.getoption("--database") == "citus":
        from authority.storage.distributing import distribute

        with django_db_blocker.unblock():
            assert list(distribute(4))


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
