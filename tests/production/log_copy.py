"""A primary, and the machine that copies its log, on the files in deploy/log-copy/."""

import os
import shutil
import signal
import subprocess
import tempfile
from contextlib import suppress
from itertools import count
from pathlib import Path

from evaluation.testbed.ports import LOOPBACK
from tests.production.rig import DEPLOY
from tests.support.postgres import Postgres
from tests.support.waiting import wait_for

FILES = DEPLOY / "log-copy"


class CopiedPostgres(Postgres):
    def __enter__(self):
        super().__enter__()
        self.other = Path(tempfile.mkdtemp(prefix="secmace-log-copy-"))
        self.copy, self.receiver, self._moved = self.other / "log-copy", None, count()
        return self

    def __exit__(self, *_):
        self.stop_receiving()
        shutil.rmtree(self.other)
        super().__exit__()

    def set_up(self):
        """As in the manual."""
        command = [DEPLOY / "failover" / "certificates.sh", *[LOOPBACK] * 3]
        subprocess.run(command, cwd=self.other, check=True, capture_output=True)
        shutil.copy(FILES / "log-copy", self.other / "program")
        text = (FILES / "log-copy.env").read_text()
        for old, new in {
            "@PRIMARY@ port=5432": f"{LOOPBACK} port={self.port}",
            "/etc/postgresql/database-ca.pem": self.other / "ca.pem",
            "/var/lib/postgresql": self.other,
            "/usr/lib/postgresql/15/bin": self.programs,
        }.items():
            text = text.replace(old, str(new))
        (self.other / "settings").write_text(text)
        for path in (self.other, *self.other.rglob("*")) if self._user else ():
            os.chown(path, self._user["user"], self._user["group"])
        self.query(f"ALTER SYSTEM SET ssl_cert_file = '{self.other}/db1/machine.pem'")
        self.query(f"ALTER SYSTEM SET ssl_key_file = '{self.other}/db1/machine.key'")
        self.query("ALTER SYSTEM SET ssl = on")
        self.query("SELECT pg_reload_conf()")
        self.query("CREATE ROLE log_copy LOGIN REPLICATION")
        self.receive()
        self._run("psql", "-Xv", "ON_ERROR_STOP=1", "-f", self._own("primary.sql"), self.url)
        self.succeed("base")

    @property
    def url(self):
        return self.url_of("postgres")

    def log_copy(self, *arguments):
        process = self._spawn(*arguments, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
        try:
            output = process.communicate(timeout=120)[0]
        finally:
            process.kill()
        return process.returncode, output

    def succeed(self, *arguments):
        status, output = self.log_copy(*arguments)
        assert status == 0, output

    def receive(self):
        self.receiver = self._spawn("receive")
        sql = "SELECT 1 FROM pg_stat_replication WHERE flush_lsn IS NOT NULL"
        wait_for(lambda: self.query(sql), "the log to be received", 20)

    def stop_receiving(self):
        if self.receiver:
            self.receiver.kill()
            self.receiver.wait()

    def destroy(self):
        """Every process at once, and then the disk."""
        first = int((self.folder / "data" / "postmaster.pid").read_text().split()[0])
        os.kill(first, signal.SIGSTOP)
        for pid in [*Path(f"/proc/{first}/task/{first}/children").read_text().split(), first]:
            with suppress(ProcessLookupError):
                os.kill(int(pid), signal.SIGKILL)
        shutil.rmtree(self.folder / "data")
        for lock in self.folder.glob(".s.PGSQL.*"):
            lock.unlink()

    def recover(self, *time):
        """As in the manual, onto the same address."""
        self.stop_receiving()
        self.succeed("recover", self.folder / "data", *time)
        self.start()
        self.copy.rename(self.other / f"before-{next(self._moved)}")
        self.receive()
        self.succeed("base")

    def _own(self, name):
        """The server's user may be unable to read the checkout."""
        path = Path(shutil.copy(FILES / name, self.other))
        path.chmod(0o644)
        return path

    def _spawn(self, *arguments, **options):
        environment = {"PATH": "/usr/bin:/bin", "LOG_COPY_SETTINGS": str(self.other / "settings")}
        command = [self.other / "program", *arguments]
        return subprocess.Popen(
            command, env=environment, cwd=self.other, text=True, **self._user, **options
        )
