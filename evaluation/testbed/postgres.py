"""A throwaway PostgreSQL server on a free port of loopback."""

import itertools
import os
import pwd
import shutil
import signal
import subprocess
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, Self

import psycopg2

from evaluation.testbed import templates
from evaluation.testbed.ports import LOOPBACK, Ports
from vpki.errors import SecmaceError


def find_programs() -> Path | None:
    """The folder of PostgreSQL's server programs, which Debian keeps off the PATH."""
    folders = sorted(Path("/usr/lib/postgresql").glob("*/bin"), reverse=True)
    path = os.pathsep.join([*map(str, folders), os.environ.get("PATH", "")])
    found = shutil.which("initdb", path=path)
    return Path(found).resolve().parent if found else None


class Postgres:
    settings: Mapping[str, str] = {}

    def __enter__(self) -> Self:
        programs = find_programs()
        if programs is None:
            raise SecmaceError("PostgreSQL is not installed")
        self.programs = programs
        self.folder = Path(tempfile.mkdtemp(prefix="secmace-postgres-"))
        self._user: dict[str, Any] = {}
        if os.getuid() == 0:  # PostgreSQL refuses to run as root
            nobody = pwd.getpwnam("nobody")
            self._user = {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}
            os.chown(self.folder, nobody.pw_uid, nobody.pw_gid)
        self._ports = Ports()
        self.port = self._ports.reserve()
        self._names = itertools.count()
        self._run(
            "initdb", "-U", "secmace", "-A", "trust", "-E", "UTF8", "--no-locale", "--no-sync"
        )
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
        self._ports.release()
        shutil.rmtree(self.folder)

    def start(self) -> None:
        options = f"-p {self.port} -h {LOOPBACK} -k {self.folder} -c max_connections=200"
        options += "".join(f" -c {name}={value}" for name, value in self.settings.items())
        self._run("pg_ctl", "start", "--wait", "-l", self.folder / "log", "-o", options)

    def stop(self) -> None:
        if (self.folder / "data" / "postmaster.pid").exists():
            self._run("pg_ctl", "stop", "--wait", "-m", "immediate")

    def new_database(self, name: str = "") -> str:
        """The URL of an empty one."""
        name = name or f"node{next(self._names)}"
        self._run("createdb", "-h", LOOPBACK, "-p", self.port, "-U", "secmace", name)
        if "shared_preload_libraries" not in self.settings:  # so not on Citus
            templates.new_databases[self.url_of(name)] = self.programs
        return self.url_of(name)

    def url_of(self, name: str) -> str:
        return f"postgresql://secmace@{LOOPBACK}:{self.port}/{name}"

    def query(self, sql: str, url: str = "") -> list[tuple[Any, ...]]:
        """It works even while the server is made read-only, or waits for a standby."""
        options = "-c default_transaction_read_only=off -c synchronous_commit=local"
        url = url or self.url_of("postgres")
        with closing(psycopg2.connect(url, options=options)) as connection:
            connection.autocommit = True
            cursor = connection.cursor()
            cursor.execute(sql)
            return list(cursor.fetchall()) if cursor.description else []

    @contextmanager
    def set_to(self, name: str, value: str) -> Iterator[None]:
        self.query(f"ALTER SYSTEM SET {name} = '{value}'")
        self.query("SELECT pg_reload_conf()")
        try:
            yield
        finally:
            self.query(f"ALTER SYSTEM RESET {name}")
            self.query("SELECT pg_reload_conf()")

    @contextmanager
    def frozen(self) -> Iterator[None]:
        """Connections stay open, and nothing answers."""
        first = int((self.folder / "data" / "postmaster.pid").read_text().split()[0])
        os.kill(first, signal.SIGSTOP)
        try:
            children = Path(f"/proc/{first}/task/{first}/children").read_text().split()
        except OSError:
            listed = subprocess.run(["pgrep", "-P", str(first)], capture_output=True, text=True)
            children = listed.stdout.split()
        try:
            for child in children:
                os.kill(int(child), signal.SIGSTOP)
            yield
        finally:
            for each in (*children, str(first)):
                os.kill(int(each), signal.SIGCONT)

    def _run(self, program: str, *arguments: object) -> None:
        done = subprocess.run(
            [self.programs / program, *map(str, arguments)],
            env={**os.environ, "PGDATA": str(self.folder / "data")},
            cwd=self.folder,
            capture_output=True,
            text=True,
            **self._user,
        )
        if done.returncode:
            raise SecmaceError(f"{program} failed: {done.stderr or done.stdout}")
