"""docs/start/deployment.md, followed as written, and then a change of URL on what it set up."""

import os
import re
import shlex
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

import pytest

from evaluation.testbed.node import Node
from evaluation.testbed.ports import Ports
from obu import Obu, Period
from tests.compatibility.conftest import release  # noqa: F401
from tests.compatibility.old.console_client import Console
from tests.production.rig import new_unit
from tests.support.programs import CHECKOUT
from tests.support.waiting import wait_for
from vpki.errors import Unreachable

GUIDE = (CHECKOUT / "docs/start/deployment.md").read_text()
INSTALLING = ["make -C ~/secmace install", ". ~/secmace/.venv/bin/activate"]


def blocks(text, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def commands(text):
    return "".join(blocks(text, "sh")).splitlines()


class Terminal:
    """One bash, into which a person types line after line."""

    def __init__(self, folder, environment):
        self._screen, self._typed = folder / "screen", 0
        with self._screen.open("a") as screen:
            self._bash = subprocess.Popen(
                ["bash", "--norc"],
                cwd=folder,
                env=environment,
                stdin=subprocess.PIPE,
                stdout=screen,
                stderr=screen,
                text=True,
                start_new_session=True,
            )

    @property
    def screen(self):
        return self._screen.read_text()

    def type(self, line, answer=None):
        self._typed += 1
        start, mark = len(self.screen), f"line {self._typed} ended with"
        print(line, *filter(None, [answer]), f"echo {mark} $?", sep="\n", file=self._bash.stdin)
        self._bash.stdin.flush()
        ended = wait_for(lambda: re.search(rf"{mark} (\d+)", self.screen), line, 180)
        assert ended[1] == "0", self.screen
        return self.screen[start : ended.start()]

    def close(self):
        try:
            self._bash.communicate("kill $(jobs -p); wait\n", timeout=60)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(self._bash.pid, signal.SIGKILL)


@pytest.fixture(scope="module")
def guide(tmp_path_factory, postgres):
    """Only the ports differ, and this test run's installation stands in for the first two lines."""
    folder = tmp_path_factory.mktemp("guide")
    environment = Node(folder).environment | {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "PGHOST": "127.0.0.1",
        "PGPORT": str(postgres.port),
        "PGUSER": "secmace",
    }
    del environment["SECMACE_HOME"]
    with Ports() as ports:
        port = {str(n): str(ports.reserve()) for n in (8001, 8002, 8003, 8441, 8442, 8443)}
        text = re.sub(rf"(?<=:)({'|'.join(port)})\b", lambda found: port[found[0]], GUIDE)
        for file in blocks(text, "toml"):
            (folder / file.split()[1]).write_text(file)
        terminal, printed = Terminal(folder, environment), []
        try:
            assert commands(text)[:2] == INSTALLING
            for line in commands(text)[2:]:
                if line.endswith(" TOKEN"):
                    line = line.replace("TOKEN", re.search(r"enrol-\S+", printed[-1])[0])
                printed.append(terminal.type(line, "a passphrase" * line.startswith("read ")))
            yield SimpleNamespace(
                folder=folder, terminal=terminal, printed=printed, port=port, ports=ports
            )
        finally:
            terminal.close()


def test_it_takes_at_most_15_commands_and_no_line_hides_a_second():
    lines = commands(GUIDE)
    assert len(lines) <= 15
    for line in lines:
        words = list(shlex.shlex(line.removesuffix(" &"), punctuation_chars=True))
        assert not [w for w in words if set(w) <= set(";&|()<>`")], line
        assert words[0] not in ("for", "while", "if")


def test_the_vehicle_is_supplied_by_three_nodes_on_postgresql(guide, postgres):
    with Obu.open(guide.folder / "car") as car:
        assert car.verify(car.sign(b"ice"), max_age=600).pca == "pca"
        assert car.verify((guide.folder / "cam.oer").read_bytes(), max_age=600).psid == 36
        assert car.pseudonyms()[-1].period.end >= time.time() + 480
    assert not list(guide.folder.glob("*/secmace.sqlite3"))
    for name in ("ltca", "pca", "ra"):
        url = f"postgresql://secmace@127.0.0.1:{postgres.port}/{name}"
        assert postgres.query("SELECT name FROM authority_authority", url) == [(name,)]


def test_the_three_nodes_leave_half_of_postgresqls_default_connections_free(guide, postgres):
    sql = "SELECT count(*) FROM pg_stat_activity WHERE datname IN ('ltca', 'pca', 'ra')"
    wait_for(lambda: postgres.query(sql)[0][0] <= 50, "idle connections to close", 20)


def test_the_operator_logs_in_and_finds_the_vehicle(guide):
    password = re.search(r"The password of admin is (\S+)", guide.printed[0])[1]
    console = Console(f"http://localhost:{guide.port['8001']}/")
    console.set_up_authenticator("admin", password)
    assert "CAR-1" in console.open("/ltca/vehicles/")


def test_no_node_has_the_roots_key_or_passphrase(guide):
    [key] = (guide.folder / "root" / "keys").iterdir()
    assert b"ENCRYPTED" in key.read_bytes()
    for path in (p for name in ("ltca", "pca", "ra") for p in (guide.folder / name).rglob("*")):
        content = path.read_bytes() if path.is_file() else b""
        assert key.read_bytes() not in content and b"a passphrase" not in content


def test_units_of_both_releases_and_peers_follow_a_new_host_and_port(guide, release):  # noqa: F811
    folder, shell = guide.folder, guide.terminal.type
    old, new = (
        f"https://localhost:{guide.port['8441']}",
        f"https://127.0.0.1:{guide.ports.reserve()}",
    )
    root = folder / "root" / "root.pem"
    (folder / "fleet.csv").write_text("vin\nOLD-1\nOLD-2\nNEW-1\n")
    shell("SECMACE_HOME=ltca secmace import_vehicles fleet.csv --tokens tokens.csv")
    tokens = re.findall(r"enrol-[\w-]+", (folder / "tokens.csv").read_text())
    old_units = {"folder": folder, "root": root, "url": old}
    assert release.run("moving", **old_units, enrol={"before": tokens[0]}) == {"before": old}

    file = folder / "ltca.toml"
    file.write_text(file.read_text().replace(old, new))
    assert f"an answer at its new URL, {new}" in shell("SECMACE_HOME=ltca secmace apply ltca.toml")
    shell("kill %1; wait %1")
    shell("SECMACE_HOME=ltca secmace serve --workers 1 &")

    def listed_by(port):
        site = SimpleNamespace(root_certificate=root, urls={"ltca": f"https://localhost:{port}"})
        with suppress(Unreachable):
            return new_unit(site).directory().find("ltca").url

    wait_for(lambda: listed_by(guide.port["8441"]) == new, "the running node to finish the move")
    # The first still has its old directory, and the second knows nothing but the old address.
    seen = release.run("moving", **old_units, enrol={"after": tokens[1]}, again=["before"])
    assert seen == {"before": new, "after": new}
    with Obu.create(None, root.read_bytes(), old) as unit:
        unit.enrol(tokens[2])
        unit.fetch(Period(int(time.time()), int(time.time()) + 60))
    shell("SECMACE_HOME=pca secmace sync")
    assert listed_by(guide.port["8442"]) == new
    assert "The node matches" in shell("SECMACE_HOME=pca secmace apply pca.toml")
