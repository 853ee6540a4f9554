"""An LTCA, a PCA and an RA on a node each, with whatever real services are installed."""

import os
import shutil
import signal
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from evaluation.testbed import (
    AuthorityPlan,
    Deployment,
    DomainPlan,
    Node,
    clocks,
    redis_server,
    softhsm,
)
from evaluation.testbed.citus import Citus
from evaluation.testbed.ports import LOOPBACK
from evaluation.testbed.postgres import Postgres
from evaluation.testbed.redis_server import RedisServer
from evaluation.testbed.waiting import wait_for
from obu import Obu
from vpki.encoding.files import write_private
from vpki.errors import SecmaceError
from vpki.policy import Policy
from vpki.transport import HttpsTransport
from vpki.x509.identity import Role

# Short, so that pseudonyms expire during even a short run.
POLICY = Policy(refill_interval=60, pseudonym_lifetime=12, max_advance=2 * 3600)
DATABASE_TIMEOUT = 10
_MEMORY = Path("/dev/shm")
# Beyond every jump of a clock, but within what a policy can reach and an LTC would last.
_DAYS = {Role.PCA: 250, Role.LTCA: 300, Role.RA: 300}


class Site(ExitStack):
    """The LTCA's key is in a token, and the PCA has Redis and Celery."""

    def __init__(self, folder: Path, citus: bool = False, hurried: bool = False) -> None:
        """A `hurried` one hears from its peers more often than by default."""
        super().__init__()
        self._settings = {"SECMACE_SYNC_INTERVAL": "2"} if hurried else {}
        self.cluster = Citus() if citus else None
        self.folder, self.lacking = folder, list[str]()
        self.redis: RedisServer | None = None
        self.token: softhsm.SoftHsm | None = None
        self.clocks: dict[str, clocks.FakeClock] = {}
        self.max_advance = POLICY.max_advance
        self._old_logs = dict.fromkeys(map(str, Role), b"")

    def start(self) -> None:
        # A unit waits for the disk at each step, and no fault cuts a unit's power.
        memory = _MEMORY if os.access(_MEMORY, os.W_OK) else self.folder
        self.units = Path(self.enter_context(TemporaryDirectory(prefix="secmace-", dir=memory)))
        self.postgres = self.enter_context(self.cluster or Postgres())
        settings = {
            role.value: {
                "DATABASE_URL": self.postgres.new_database(),
                "SECMACE_BACKUP_PASSPHRASE": "for a trial",
                "SECMACE_DATABASE_TIMEOUT": str(DATABASE_TIMEOUT),
                **self._settings,
            }
            for role in Role
        }
        if redis_server.is_installed():
            self.redis = self.enter_context(RedisServer(self.folder))
            settings["pca"]["REDIS_URL"] = self.redis.url
        else:
            self.lacking.append("Redis")
        uri = ""
        if softhsm.is_installed():
            self.token = token = softhsm.SoftHsm(self.folder / "token").create()
            settings["ltca"] |= {**token.environment, "SECMACE_KEY_PASSPHRASE": token.pin}
            uri = token.uri
        else:
            self.lacking.append("SoftHSM")
        plans = [
            AuthorityPlan(r.value, r, "home", token=uri * (r is Role.LTCA), days=_DAYS[r])
            for r in Role
        ]
        self.deployment = deployment = Deployment(
            self.folder,
            [DomainPlan("home", POLICY)],
            plans,
            split=True,
            environment=settings.__getitem__,
        )
        self.enter_context(deployment)
        self.nodes = deployment.nodes
        if clocks.find_library():
            for name, node in self.nodes.items():
                self.clocks[name] = clocks.FakeClock(node, self.folder / f"{name}-clock")
        else:
            self.lacking.append("libfaketime")
        deployment.create()
        for name in ("ltca", "pca"):
            self.distribute(name)
        self.serve(*self.nodes)
        deployment.introduce()
        self.root = deployment.root_certificate.read_bytes()
        self.directory = Obu.create(None, self.root, deployment.urls["ltca"]).directory()

    def distribute(self, name: str) -> None:
        if self.cluster:
            self.nodes[name].run("distribute", "--shards", 8)

    def serve(self, *names: str) -> None:
        for name in names:
            node = self.nodes[name]
            node.start("--threads", 4, *(("--console", f"{LOOPBACK}:0") if name == "ltca" else ()))
            if "REDIS_URL" in node.environment:
                node.start_celery()
        for name in names:
            if console := self.nodes[name].wait_until_listening().get("console"):
                self.console = console.rstrip("/")

    def kill(self, name: str) -> Node:
        self.nodes[name].close(signal.SIGKILL)
        return self.nodes[name]

    def destroy(self, name: str) -> None:
        """Its processes, home and database. Only its log is kept."""
        node = self.kill(name)
        self._old_logs[name] = self.log_of(name)
        self.postgres.query(f"DROP DATABASE {self.database_of(name)} WITH (FORCE)")
        shutil.rmtree(node.home)

    def database_of(self, name: str) -> str:
        return self.nodes[name].environment["DATABASE_URL"].rpartition("/")[2]

    def log_of(self, name: str) -> bytes:
        """Through all of its restores."""
        log = self.nodes[name].log
        return self._old_logs[name] + (log.read_bytes() if log.exists() else b"")

    def save_logs(self, folder: Path) -> None:
        for name in self.nodes:
            write_private(folder / f"{name}.log", self.log_of(name))

    def let_ask_until(self, end: int) -> None:
        """Change the policy, so that vehicles may ask that far ahead."""
        self.max_advance = max(self.max_advance, end - int(time.time()))
        self.nodes["ltca"].run("set_policy", "home", "--max-advance", self.max_advance)
        for node in self.nodes.values():  # or vehicles could find an older entry listed
            node.run("sync")

    def get(self, name: str, path: str) -> bytes | None:
        with suppress(SecmaceError):
            url = self.deployment.urls[name] + path
            answer = HttpsTransport(20).request("GET", url, issuers=None, limit=2**26)
            return answer.body if answer.status == 200 else None
        return None

    def wait_until_ready(self, seconds: float) -> None:
        wait_for(
            lambda: all(self.get(name, "/v1/health") for name in self.nodes), "health", seconds
        )

    def query(self, name: str, sql: str) -> list[tuple[Any, ...]]:
        return self.postgres.query(sql, self.nodes[name].environment["DATABASE_URL"])
