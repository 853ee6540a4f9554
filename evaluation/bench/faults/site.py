"""An LTCA, a PCA and an RA on a node each, with whatever real services are installed."""

import shutil
import signal
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from evaluation.testbed import AuthorityPlan, Deployment, DomainPlan, Node, clocks, softhsm
from evaluation.testbed.citus import Citus
from evaluation.testbed.postgres import Postgres
from evaluation.testbed.redis_server import RedisServer
from evaluation.testbed.waiting import wait_for
from obu import Obu
from vpki.errors import SecmaceError
from vpki.period import DAY
from vpki.policy import Policy
from vpki.transport import HttpsTransport
from vpki.x509.identity import Role

POLICY = Policy(pseudonym_lifetime=120, max_advance=300 * DAY)


class Site(ExitStack):
    """The LTCA's key is in a token, and the PCA has Redis and Celery."""

    def __init__(self, folder: Path, citus: bool = False) -> None:
        super().__init__()
        self.cluster = Citus() if citus else None
        self.folder, self.lacking = folder, list[str]()
        self.redis: RedisServer | None = None
        self.token: softhsm.SoftToken | None = None
        self.clocks: dict[str, clocks.FakeClock] = {}

    def start(self) -> None:
        self.postgres = self.enter_context(self.cluster or Postgres())
        settings = {
            role.value: {
                "DATABASE_URL": self.postgres.new_database(),
                "SECMACE_BACKUP_PASSPHRASE": "for a trial",
                "SECMACE_SYNC_INTERVAL": "2",
            }
            for role in Role
        }
        if shutil.which("redis-server"):
            self.redis = self.enter_context(RedisServer(self.folder))
            settings["pca"]["REDIS_URL"] = self.redis.url
        else:
            self.lacking.append("Redis")
        uri = ""
        if softhsm.is_installed():
            self.token = token = softhsm.SoftToken(self.folder / "token").create()
            settings["ltca"] |= {**token.environment, "SECMACE_KEY_PASSPHRASE": token.pin}
            uri = token.uri
        else:
            self.lacking.append("SoftHSM")
        plans = [AuthorityPlan(r.value, r, "home", token=uri * (r is Role.LTCA)) for r in Role]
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
        for name in self.nodes:
            self.serve(name)
        deployment.introduce()
        self.root = deployment.root_certificate.read_bytes()
        self.directory = Obu.create(None, self.root, deployment.urls["ltca"]).directory()

    def distribute(self, name: str) -> None:
        if self.cluster:
            self.nodes[name].run("distribute", "--shards", 8)

    def serve(self, name: str) -> None:
        node = self.nodes[name]
        node.start("--threads", 4)
        if "REDIS_URL" in node.environment:
            node.start_celery()
        node.wait_until_listening()

    def kill(self, name: str) -> Node:
        self.nodes[name].close(signal.SIGKILL)
        return self.nodes[name]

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
