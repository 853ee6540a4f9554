"""A PostgreSQL server of the test run's own, on a free port of loopback."""

import itertools
import os
import pwd
import shutil
import subprocess
import tempfile
from pathlib import Path

from evaluation.testbed import Ports
from tests.support.programs import require_program


class Postgres:
    def __enter__(self):
        folders = sorted(Path("/usr/lib/postgresql").glob("*/bin"), reverse=True)
        self.programs = Path(require_program("initdb", *folders)).resolve().parent
        self.folder = Path(tempfile.mkdtemp(prefix="secmace-postgres-"))
        self._user = {}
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

    def __exit__(self, *_):
        self.stop()
        self._ports.release()
        shutil.rmtree(self.folder)

    def start(self):
        options = f"-p {self.port} -h 127.0.0.1 -k {self.folder} -c max_connections=200"
        self._run("pg_ctl", "start", "--wait", "-l", self.folder / "log", "-o", options)

    def stop(self):
        if (self.folder / "data" / "postmaster.pid").exists():
            self._run("pg_ctl", "stop", "--wait", "-m", "immediate")

    def new_database(self):
        """The URL of an empty one."""
        name = f"node{next(self._names)}"
        self._run("createdb", "-h", "127.0.0.1", "-p", self.port, "-U", "secmace", name)
        return f"postgresql://secmace@127.0.0.1:{self.port}/{name}"

    def _run(self, program, *arguments):
        done = subprocess.run(
            [self.programs / program, *map(str, arguments)],
            env={**os.environ, "PGDATA": str(self.folder / "data")},
            cwd=self.folder,
            capture_output=True,
            text=True,
            **self._user,
        )
        assert done.returncode == 0, done.stdout + done.stderr
