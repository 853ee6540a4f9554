"""Empty tables for new nodes, made once and copied, since migrating takes seconds.

Only where `TESTBED_TEMPLATES` names a folder to keep them in, as the tests do.
"""

import fcntl
import os
import sqlite3
import subprocess
import sys
import tempfile
from collections.abc import Callable, Mapping
from contextlib import closing
from pathlib import Path

from vpki.encoding.files import write_private

VARIABLE = "TESTBED_TEMPLATES"
_SQLITE = "secmace.sqlite3"

# By URL, for each database that is still as `Postgres.new_database` made it: where pg_dump is.
new_databases: dict[str, Path] = {}


def fill_if_new(home: Path, environment: Mapping[str, str]) -> None:
    signs_of_use = (_SQLITE, "node.json", "keys", "environment")
    if not os.environ.get(VARIABLE) or any((home / name).exists() for name in signs_of_use):
        return
    if not any(name.startswith("DATABASE_URL") for name in environment):
        write_private(home / _SQLITE, _kept("sqlite", lambda: _make_sqlite(environment)))
    elif programs := new_databases.pop(environment.get("DATABASE_URL", ""), None):
        _fill_postgresql(environment, programs)


def _kept(name: str, make: Callable[[], bytes]) -> bytes:
    path = Path(os.environ[VARIABLE], name)
    with path.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not path.exists():
            write_private(path, make())
        return path.read_bytes()


def _migrate(environment: Mapping[str, str], home: str) -> None:
    command = [sys.executable, "-m", "secmace_site", "migrate"]
    own = {name: value for name, value in environment.items() if not name.startswith("SECMACE_")}
    subprocess.run(command, env={**own, "SECMACE_HOME": home}, capture_output=True, check=True)


def _make_sqlite(environment: Mapping[str, str]) -> bytes:
    with tempfile.TemporaryDirectory() as home:
        _migrate(environment, home)
        with closing(sqlite3.connect(Path(home, _SQLITE))) as database:
            database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        return Path(home, _SQLITE).read_bytes()


def _fill_postgresql(environment: Mapping[str, str], programs: Path) -> None:
    url = environment["DATABASE_URL"]

    def run(program: str, *arguments: str, input: bytes = b"") -> bytes:
        command = [str(programs / program), *arguments, url]
        return subprocess.run(command, input=input, capture_output=True, check=True).stdout

    def has_tables() -> bool:
        return bool(run("psql", "-XAtc", "SELECT 1 FROM pg_tables WHERE schemaname = 'public'"))

    def make() -> bytes:
        with tempfile.TemporaryDirectory() as home:
            _migrate(environment, home)
        return run("pg_dump")

    if not has_tables():
        dump = _kept("postgresql", make)
        if not has_tables():  # unless the template was made in this very database
            run("psql", "-Xq1", "-v", "ON_ERROR_STOP=1", input=dump)
