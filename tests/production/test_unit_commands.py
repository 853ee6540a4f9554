"""The units' own command lines. Only their folders and their user differ from a real host's."""

import configparser
import os
import pwd
import shlex
import sqlite3
import subprocess
import sys
import tempfile
from contextlib import ExitStack, closing
from pathlib import Path

from evaluation.testbed.node import end_process
from evaluation.testbed.ports import Ports
from tests.production.rig import DEPLOY
from tests.support.waiting import wait_for

UNITS = DEPLOY / "systemd"


def unprivileged():
    """Unless the tests already run so, or this checkout is closed to others."""
    if os.geteuid() or not all(x.stat().st_mode & 1 for x in Path(sys.executable).parents):
        return {}
    nobody = pwd.getpwnam("nobody")
    return {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}


class Host:
    def __init__(self, state, settings):
        self.state, self.settings, self.who = state, settings, unprivileged()

    def service(self, name):
        text = "\n".join(x.read_text() for x in (UNITS / name, *UNITS.glob("*.d/*.conf")))
        text = text.replace("/opt/secmace/bin", str(Path(sys.executable).parent))
        unit = configparser.ConfigParser(strict=False, interpolation=None)
        unit.read_string(text.replace("/var/lib", str(self.state)))
        return unit["Service"]

    def start(self, name, line=None):
        service = self.service(name)
        for folder in ("secmace", "secmace-backups"):
            (self.state / folder).mkdir(int(service["StateDirectoryMode"], 8), exist_ok=True)
            os.chown(self.state / folder, self.who.get("user", -1), -1)
        line = line or service["ExecStart"]
        for word, value in (("$SECMACE_SERVE_OPTIONS", "--workers 1"), ("%i", "ltca")):
            line = line.replace(word, value)
        return subprocess.Popen(
            shlex.split(line.replace("%%", "%").replace("$$", "$")),
            cwd=service["WorkingDirectory"],
            env={"PATH": "/usr/bin:/bin", **dict([service["Environment"].split("=")])}
            | self.settings,
            umask=int(service["UMask"], 8),
            start_new_session=True,
            **self.who,
        )

    def run(self, name, line=None):
        assert self.start(name, line).wait(120) == 0, line or name


def test_each_command_does_its_work_without_privileges_and_stops_cleanly(redis_server):
    with tempfile.TemporaryDirectory() as name, Ports() as ports, ExitStack() as running:
        (state := Path(name)).chmod(0o755)
        host, home = Host(state, {"REDIS_URL": redis_server.url}), state / "secmace"
        home.mkdir(0o700)
        url = f"https://127.0.0.1:{ports.reserve()}"
        (home / "node.toml").write_text(
            f'authority.ltca = {{ role = "ltca", domain = "north", url = "{url}" }}'
        )
        (home / "node.toml").chmod(0o644)
        apply = "apply node.toml"
        for line in ("create_root root", apply, "certify ltca.csr --root root", apply):
            host.run("secmace-serve.service", f"{sys.executable} -m secmace_site {line}")

        services = [host.start(f"secmace-{each}.service") for each in ("serve", "worker", "beat")]
        for process in services:
            running.callback(end_process, process)
        host.run("secmace-proxy-certificate@.service")
        assert "BEGIN CERTIFICATE" in (home / "proxy-ltca.pem").read_text()
        host.run("secmace-backup.service")
        assert len(list((state / "secmace-backups").glob("[0-2][0-9].backup"))) == 1

        def celery_has_run():
            with closing(sqlite3.connect(home / "secmace.sqlite3")) as database:
                return database.execute(
                    "SELECT max(celery_time) FROM authority_heartbeat"
                ).fetchone()[0]

        wait_for(celery_has_run, "a task from beat", 60)
        assert [process.poll() for process in services] == [None] * 3
        running.close()
        assert [process.returncode for process in services] == [0] * 3
