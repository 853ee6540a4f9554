"""Database machines on the files in deploy/failover/. Only places and secrets are put in."""

import os
import pwd
import re
import shutil
import signal
import subprocess
import tempfile
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

import psycopg2

from evaluation.testbed.ports import LOOPBACK, Ports
from evaluation.testbed.postgres import find_programs
from tests.production.rig import DEPLOY
from tests.support.programs import require_program
from tests.support.waiting import wait_for

FILES = DEPLOY / "failover"
PASSWORD = "trial"


class Machine:
    def __init__(self, folder, ports, group):
        self.folder, self.name, self.group = folder, folder.name, group
        self.port = {usual: ports.reserve() for usual in ("2379", "2380", "5432", "6432", "8008")}
        self.processes = {}

    def configure(self, machines, citus):
        """All share loopback, so each has its own ports."""
        values = {
            "@GROUP@": self.group,
            "@DATABASE@": "node",
            "@NAME@": self.name,
            "@NETWORK@": f"{LOOPBACK}/32",
            "@SUPERUSER_PASSWORD@": PASSWORD,
            "@REPLICATION_PASSWORD@": PASSWORD,
            "port=5432": f"port={self.port['5432']}",
            "port = 6432": f"port = {self.port['6432']}",
            "/usr/lib/postgresql/15/bin": find_programs(),
        }
        for suffix, machine in (("", self), *((f"_{n}", m) for n, m in enumerate(machines, 1))):
            values |= {f"@ADDRESS{suffix}@:{a}": f"{LOOPBACK}:{b}" for a, b in machine.port.items()}
        values["@ADDRESS@"] = LOOPBACK
        for name in ("patroni.yml", "etcd.env", "pgbouncer.ini"):
            text = (FILES / name).read_text()
            if citus and name == "patroni.yml":
                text += (FILES / "citus.yml").read_text()
            text = re.sub(r"/etc/(\w+/tls|pgbouncer)|/var/(lib|run)/\w+", str(self.folder), text)
            for old, new in values.items():
                text = text.replace(old, str(new))
            (self.folder / name).write_text(text)
        (self.folder / "userlist.txt").write_text(f'"secmace" "{PASSWORD}"\n')

    def start(self, user):
        etcd = re.findall(r"^(ETCD_\w+)=(.*)", (self.folder / "etcd.env").read_text(), re.MULTILINE)
        commands = [["patroni", "patroni.yml"]]
        if self.group == 0:
            commands = [["etcd"], *commands, ["pgbouncer", "pgbouncer.ini"]]
        for program, *arguments in commands:
            with (self.folder / f"{program}.log").open("a") as log:
                self.processes[program] = subprocess.Popen(
                    [require_program(program), *arguments],
                    env={"PATH": "/usr/bin:/bin", "HOME": str(self.folder), **dict(etcd)},
                    cwd=self.folder,
                    stdout=log,
                    stderr=log,
                    **user,
                )

    def pids(self):
        """PostgreSQL leaves Patroni's family, so it is found by its own file."""
        found = [process.pid for process in self.processes.values() if process.poll() is None]
        with suppress(OSError):
            first = int((self.folder / "patroni" / "postmaster.pid").read_text().split()[0])
            if str(self.folder) in Path(f"/proc/{first}/cmdline").read_text():
                found.append(first)
        for pid in found:
            with suppress(OSError):
                os.kill(pid, signal.SIGSTOP)  # so that it has no further child
                for task in Path(f"/proc/{pid}/task").iterdir():
                    found += map(int, (task / "children").read_text().split())
        return list(dict.fromkeys(found))

    def freeze(self):
        """Nothing closes, and nothing answers."""
        self.pids()

    def kill(self):
        for pid in self.pids():
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
        for process in self.processes.values():
            process.wait()

    def crash(self):
        """PostgreSQL alone."""
        first = (self.folder / "patroni" / "postmaster.pid").read_text().split()[0]
        os.kill(int(first), signal.SIGKILL)

    def switch_over(self):
        [successor] = (name for name, state in self.standbys().items() if state == "sync")
        command = [require_program("patronictl"), "-c", "patroni.yml", "switchover", "--force"]
        command += ["--group", str(self.group)] if self.group else []
        subprocess.run([*command, "--candidate", successor], cwd=self.folder, check=True)

    def query(self, sql, database="postgres"):
        place = {"host": self.folder, "port": self.port["5432"], "dbname": database}
        account = {"user": "postgres", "password": PASSWORD, "connect_timeout": 5}
        with closing(psycopg2.connect(**place, **account)) as connection:
            connection.autocommit = True
            cursor = connection.cursor()
            cursor.execute(sql)
            return cursor.fetchall() if cursor.description else []

    def standbys(self):
        with suppress(psycopg2.OperationalError):
            sql = "SELECT application_name, sync_state FROM pg_stat_replication"
            return dict(self.query(f"{sql} WHERE state = 'streaming'"))
        return {}


class Patroni(ExitStack):
    def start(self, workers=0):
        """With `workers`, it is a Citus cluster, with three more machines for each."""
        for program in ("etcd", "patroni", "pgbouncer", "openssl"):
            require_program(program)
        require_program("initdb", *filter(None, [find_programs()]))
        self.folder = Path(self.enter_context(tempfile.TemporaryDirectory(prefix="secmace-")))
        ports = self.enter_context(Ports())
        command = [FILES / "certificates.sh", *[LOOPBACK] * (count := 3 + 3 * workers)]
        subprocess.run(command, cwd=self.folder, check=True, capture_output=True)
        self.machines = [Machine(self.folder / f"db{n + 1}", ports, n // 3) for n in range(count)]
        for machine in self.machines:
            machine.configure(self.group(0), citus=workers > 0)
        self.user = {}
        if os.getuid() == 0:  # PostgreSQL refuses to run as root
            nobody = pwd.getpwnam("nobody")
            self.user = {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}
            for path in (self.folder, *self.folder.rglob("*")):
                shutil.chown(path, nobody.pw_uid, nobody.pw_gid)
        for machine in self.machines:
            self.callback(machine.kill)
            machine.start(self.user)
        leader, *_ = [self.primary(group) for group in range(1 + workers)]
        if not workers:
            leader.query(f"CREATE ROLE secmace LOGIN CREATEDB PASSWORD '{PASSWORD}'")
            leader.query("CREATE DATABASE node OWNER secmace")
            return
        joined = "SELECT 1 FROM pg_dist_node WHERE isactive AND groupid > 0"
        wait_for(lambda: len(leader.query(joined, "node")) == workers, "the workers to join")
        place = f"host={leader.folder} port={leader.port['5432']} dbname=node user=postgres"
        options = ["-Xq1", "-v", "ON_ERROR_STOP=1", "-v", f"password={PASSWORD}"]
        command = [find_programs() / "psql", *options, "-f", FILES / "citus.sql", place]
        subprocess.run(command, env={"PGPASSWORD": PASSWORD}, check=True, timeout=60)

    def group(self, number):
        return [machine for machine in self.machines if machine.group == number]

    def primary(self, group=0):
        """Once both standbys follow it, and Patroni has recorded which is the synchronous one."""

        def settled(machine):
            log = (machine.folder / "patroni.log").read_text()
            if "Synchronous standby status assigned" in log:
                return sorted(machine.standbys().values()) == ["async", "sync"]
            return False

        machines = self.group(group)
        return wait_for(lambda: next(filter(settled, machines), None), "a primary", 180)

    @contextmanager
    def standbys_deaf(self, primary):
        sql = "SELECT pid FROM pg_stat_wal_receiver"
        pids = [each.query(sql)[0][0] for each in self.group(primary.group) if each is not primary]
        try:
            for pid in pids:
                os.kill(pid, signal.SIGSTOP)
            yield
        finally:
            for pid in pids:
                os.kill(pid, signal.SIGCONT)

    def url(self, usual_port, machines):
        hosts = ",".join(f"{LOOPBACK}:{machine.port[usual_port]}" for machine in machines)
        tls = f"sslmode=verify-full&sslrootcert={self.folder / 'ca.pem'}"
        return f"postgresql://secmace:{PASSWORD}@{hosts}/node?{tls}"
