"""Two replicas behind HAProxy, with PostgreSQL, Redis, a Celery worker and beat."""

import re
import shutil
import signal
from contextlib import ExitStack, closing

import psycopg2

from evaluation.testbed import Deployment, DomainPlan, Node
from evaluation.testbed.node import end_process
from tests.production.rig import AUTHORITIES, DEPLOY, haproxy, wait_until_ready
from vpki.period import DAY
from vpki.policy import Policy

POLICY = Policy(pseudonym_lifetime=300, max_advance=300 * DAY)


class Cluster(ExitStack):
    def __init__(self, folder, database_url, redis_url):
        super().__init__()
        self.database_url = database_url
        settings = {
            "DATABASE_URL": database_url,
            "REDIS_URL": redis_url,
            "SECMACE_TLS_PROXIES": "127.0.0.1",
            "SECMACE_LOG_FORMAT": "json",
            "SECMACE_SYNC_INTERVAL": "2",
            "SECMACE_RATE_LIMIT": "6000",
        }
        domains = [DomainPlan("north", POLICY)]
        self.site = Deployment(folder, domains, AUTHORITIES, environment=lambda _: settings)
        self.node = self.site.nodes["node"]
        self.replicas = [self.node, Node(folder / "second", settings)]
        self.metrics, self.celery = {}, {}
        self.callback(self.site.close)
        self.callback(self.replicas[1].close)

    def start(self):
        site = self.site
        site.urls["ltca"] = site.urls["ltca"].replace("127.0.0.1", "localhost")
        site.create()
        site.introduce()
        shutil.copytree(self.node.home / "keys", self.replicas[1].home / "keys")
        self._places = [
            {name: f"127.0.0.1:{site.ports.reserve()}" for name in site.urls} for _ in self.replicas
        ]
        self.node.run("proxy_certificate", "ltca", "--out", site.folder / "proxy.pem")
        self.start_celery("worker", "--concurrency", 3)
        self.start_celery("beat")
        self.start_replicas(0, 1)
        for name, url in site.urls.items():
            proxy = haproxy(
                "terminating" if name == "ltca" else "passthrough",
                site.folder / "haproxy.log",
                bind=f"127.0.0.1:{url.rpartition(':')[2]}",
                replica_1=self._places[0][name],
                replica_2=self._places[1][name],
                host="localhost",
                proxy_pem=site.folder / "proxy.pem",
                root_pem=site.root_certificate,
                client_certificate="optional",
            )
            self.enter_context(proxy)
            wait_until_ready(url)

    def start_replicas(self, *numbers):
        for number in numbers:
            places = [f"--listen={name}={place}" for name, place in self._places[number].items()]
            self.replicas[number].start(*places, "--threads", 4, "--metrics", "127.0.0.1:0")
        for number in numbers:
            self.metrics[number] = self.replicas[number].wait_until_listening()["metrics"]

    def start_celery(self, name, *options):
        """With the command line of its systemd unit."""
        unit = (DEPLOY / "systemd" / f"secmace-{name}.service").read_text()
        command = re.search(r"^ExecStart=\S+python -m (.*)", unit, re.MULTILINE)[1].split()
        self.celery[name] = process = self.node.spawn(*command, *options)
        self.callback(lambda: process.returncode is None and end_process(process, signal.SIGKILL))

    def kill_celery(self, name):
        end_process(self.celery[name], signal.SIGKILL)

    def connect(self):
        return closing(psycopg2.connect(self.database_url))

    def query(self, sql):
        with self.connect() as connection, connection.cursor() as cursor:
            cursor.execute(sql)
            return cursor.fetchall()
