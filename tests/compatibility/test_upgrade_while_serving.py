"""Three nodes of the last release are upgraded one by one, each beside its old replica."""

import shutil
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from itertools import pairwise

import psycopg2
import pytest

from authority.storage.migration_plan import FEW_ROWS
from evaluation.testbed import Deployment, DomainPlan, Node
from tests.compatibility.release import COMMITS, Release
from tests.production.cluster import POLICY
from tests.production.drivers import Driver
from tests.production.rig import AUTHORITIES, haproxy, new_unit, wait_until_ready
from tests.support.programs import CHEAP_PASSWORDS
from tests.support.waiting import wait_for
from vpki.errors import SecmaceError
from vpki.formats.registry import read_pseudonym

NAMES = ("pca", "ltca", "ra")


class Site(ExitStack):
    def __init__(self, folder, postgres):
        super().__init__()
        (code := folder / "release").mkdir()
        self.release, self.folder, self.places = Release(code, COMMITS[-1]), folder, {}
        self.databases = {name: postgres.new_database() for name in NAMES}
        domains = [DomainPlan("north", POLICY)]
        self.deployment = self.enter_context(
            Deployment(folder, domains, AUTHORITIES, split=True, environment=self._settings)
        )
        self.old = dict(self.deployment.nodes)
        self.new = {name: Node(folder / f"new-{name}", self._settings(name)) for name in NAMES}
        for name, node in self.old.items():
            node.environment["PYTHONPATH"] = f"{code}:{CHEAP_PASSWORDS}"
            node.takes_templates, node.start_process = False, subprocess.Popen
            self.new[name].takes_templates = False
            self.callback(node.close)
            self.callback(self.new[name].close)

    def _settings(self, name):
        rates = {"SECMACE_SYNC_INTERVAL": "2", "SECMACE_RATE_LIMIT": "6000"}
        return {"DATABASE_URL": self.databases[name], **rates}

    def start(self):
        site = self.deployment
        site.create()
        for name, url in site.urls.items():
            old, new = self.places[name] = [f"127.0.0.1:{site.ports.reserve()}" for _ in range(2)]
            self.old[name].start(f"--listen={name}={old}", "--drain", 4)
            bind, log = url.removeprefix("https://"), self.folder / "haproxy.log"
            places = {"bind": bind, "replica_1": old, "replica_2": new}
            shutil.copytree(self.old[name].home / "keys", self.new[name].home / "keys")
            self.old[name].wait_until_listening()
            self.enter_context(haproxy("passthrough", log, **places))
            wait_until_ready(url)
        site.introduce()

    def connect(self, name):
        return closing(psycopg2.connect(self.databases[name]))

    def query(self, name, sql):
        with self.connect(name) as connection, connection, connection.cursor() as cursor:
            cursor.execute(sql)
            return cursor.fetchall() if cursor.description else None

    def upgrade(self, name):
        """Behind a transaction that holds a table for a while, as a backup would."""
        with self.connect(name) as connection:
            connection.cursor().execute("SELECT * FROM authority_authority")
            (timer := threading.Timer(2.5, connection.rollback)).start()
            assert self.new[name].run("upgrade")["mixed"]
            timer.join()
        self.new[name].serve(f"--listen={name}={self.places[name][1]}")

    def case(self, node, pseudonym, action):
        if not hasattr(self, "passwords"):
            self.passwords = {}
            for role in ("ra-analyst", "ra-approver"):
                self.passwords[role] = node.run("operator", "add", role)["password"]
                node.run("operator", "grant", role, role, "ra")
        (file := self.folder / "suspect").write_bytes(pseudonym.encoded)

        def run(role, *arguments):
            return node.run("case", *arguments, "--operator", role, input=self.passwords[role])

        filed = run("ra-analyst", "file", file, f"--action={action}", "--reason=a trial")
        ended = run("ra-approver", "approve", filed["case"], "--wait", 60)
        assert ended["state"] == "done", ended
        return ended

    def offender(self, name):
        unit = new_unit(self.deployment)
        unit.enrol(self.deployment.register("ltca", name))
        return unit.fetch(POLICY.cell(int(time.time()) + 600))[0]


def test_vehicles_notice_nothing(tmp_path, postgres):
    with Site(tmp_path, postgres) as site, ThreadPoolExecutor(3) as pool:
        site.start()
        deployment, stop, progress = site.deployment, tmp_path / "stop", tmp_path / "progress"
        tokens = [deployment.register("ltca", f"OLD-{n}") for n in range(2)]
        where = {"root": deployment.root_certificate, "url": deployment.urls["ltca"]}
        released = pool.submit(
            site.release.run, "traffic", tokens=tokens, stop=stop, progress=progress, **where
        )
        drivers = [Driver(deployment, f"NEW-{n}") for n in range(2)]
        load = [released, *(pool.submit(driver.drive) for driver in drivers)]

        def goes_on():
            def counts():
                for each in load:
                    assert not each.done(), each.result()
                old = len(progress.read_text()) if progress.exists() else 0
                return old, *(driver.intervals for driver in drivers)

            before = counts()
            wait_for(lambda: all(b >= a + 3 for a, b in zip(before, counts(), strict=True)), "load")

        try:
            goes_on()
            check_beforehand(site)
            for name in NAMES:
                site.upgrade(name)
                goes_on()
                ra = site.new["ra"] if name == "ra" else site.old["ra"]
                site.case(ra, site.offender(f"BAD-{name}"), "evict")
            for node, *words in (
                (site.new["ltca"], "consent", "require", "identify"),
                (site.new["pca"], "bound_tickets", "require"),
            ):
                with pytest.raises(SecmaceError, match="must wait for the upgrade"):
                    node.run(*words)
            with pytest.raises(SecmaceError, match="must wait for the upgrade"):
                site.case(site.new["ra"], drivers[0].unit.pseudonyms()[0], "evict-only")
            assert site.query("pca", "SELECT count(*) FROM pca_batch WHERE proof <> ''") == [(0,)]

            list(ThreadPoolExecutor().map(Node.close, site.old.values()))
            deployment.nodes = site.new
            goes_on()
        finally:
            stop.touch()
            for driver in drivers:
                driver.stop.set()
        held = [[read_pseudonym(bytes.fromhex(p)) for p in each] for each in released.result()]
        for each in load:
            each.result()
        assert [driver.failures for driver in drivers] == [0, 0]
        for own in (*held, *(driver.unit.pseudonyms() for driver in drivers)):
            assert all(a.period.end == b.period.start for a, b in pairwise(own))

        def binds():
            return new_unit(deployment).directory().find("pca").takes_bound_tickets

        wait_for(binds, "the nodes to see that the old replicas are gone", 90)
        assert (
            "signed for this key"
            in site.case(site.new["ra"], site.offender("LAST"), "identify")["basis"]
        )
        assert "word of pca" in site.case(site.new["ra"], held[0][0], "evict-only")["basis"]

        newer = "INSERT INTO django_migrations (app, name, applied) VALUES ('pca', '0099_x', now())"
        site.query("pca", newer)
        for words in (("status",), ("upgrade", "--check")):
            with pytest.raises(SecmaceError, match=r"from a newer release, .* pca\.0099_x"):
                site.new["pca"].run(*words)
        with pytest.raises(SecmaceError, match="from a newer release"):
            site.new["pca"].migrate()


def check_beforehand(site):
    node = site.new["pca"]
    said = node.run("upgrade", "--check")
    steps = {step["name"]: step for step in said["steps"]}
    assert said["while_serving"]
    assert steps["pca.0007_other_pkis"]["locks"] == ["pca_batch"]
    assert "vehicles_vehicle" in steps["vehicles.0006_kinds_of_station"]["reads"]

    rows = f"SELECT 999, 0, n FROM generate_series(0, {FEW_ROWS}) AS n"
    site.query("pca", "CREATE TABLE large PARTITION OF pca_archivedserial FOR VALUES IN (999)")
    site.query("pca", f"INSERT INTO large {rows}; ANALYZE large")
    said = node.run("upgrade", "--check")
    long = [step["name"] for step in said["steps"] if not step["brief"]]
    assert (said["while_serving"], long) == (False, ["pca.0006_one_index_of_serials"])
    with pytest.raises(SecmaceError, match="Stop the node first"):
        node.run("upgrade")
    site.query("pca", "DROP TABLE large")
