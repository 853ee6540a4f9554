"""A real node on PostgreSQL, with Redis, a Celery worker and beat, far from UTC."""

import re
import signal
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from datetime import datetime

import psycopg2
import pytest

from evaluation.testbed import AuthorityPlan, Deployment, DomainPlan
from evaluation.testbed.node import end_process
from tests.revocation.outside import Outside
from tests.revocation.probes import crl, identifiers, listed, ltc_state, refused, states
from tests.support.programs import require_program
from tests.support.redis_server import RedisServer
from tests.support.waiting import wait_for
from vpki.encoding.pem import to_pem
from vpki.protocol.calls import call
from vpki.x509.identity import Role

AUTHORITIES = [
    AuthorityPlan("ltca-north", Role.LTCA, "north"),
    AuthorityPlan("ltca-south", Role.LTCA, "south"),
    AuthorityPlan("pca-north", Role.PCA, "north"),
    AuthorityPlan("pca-south", Role.PCA, "south", "ieee1609dot2"),
    AuthorityPlan("ra", Role.RA, "north"),
]


class Site(Outside):
    def start_celery(self, *part):
        return self.node.spawn("celery", "-A", "secmace_site.celery", "--quiet", *part)

    def sql(self, statement):
        with self.database.cursor() as cursor:
            cursor.execute(statement)
            return cursor.fetchone()[0] if cursor.description else None

    @contextmanager
    def stalling(self, table):
        """Whoever inserts into `table` stops there, with its transaction open."""
        self.sql(
            "CREATE OR REPLACE FUNCTION stall() RETURNS trigger LANGUAGE plpgsql AS "
            "$$ BEGIN PERFORM pg_advisory_xact_lock_shared(1); RETURN NULL; END $$;"
            f"CREATE OR REPLACE TRIGGER stall AFTER INSERT ON {table} EXECUTE FUNCTION stall()"
        )
        self.sql("SELECT pg_advisory_lock(1)")
        try:
            yield
        finally:
            self.sql("SELECT pg_advisory_unlock(1)")
            self.sql(f"DROP TRIGGER stall ON {table}")

    def wait_until_blocked(self, lock):
        query = (
            "SELECT count(*) FROM pg_stat_activity "
            f"WHERE datname = current_database() AND wait_event = '{lock}'"
        )
        wait_for(lambda: self.sql(query), f"a transaction to wait for a lock ({lock})")

    def revoke(self, vehicle):
        self.node.run("vehicle", "revoke", vehicle.id, "--ltca", vehicle.ltca, "--reason", "stolen")

    def wait_until_listed(self, pca, pseudonyms):
        def is_listed():
            time.sleep(0.2)
            return listed(crl(self, pca)) >= identifiers(pseudonyms)

        wait_for(is_listed, "the CRL", 90)


@pytest.fixture(scope="module")
def site(tmp_path_factory, postgres):
    folder = tmp_path_factory.mktemp("site")
    with ExitStack() as stack:
        redis, url = stack.enter_context(RedisServer(folder)), postgres.new_database()
        environment = {
            "DATABASE_URL": url,
            "REDIS_URL": redis.url,
            "SECMACE_SYNC_INTERVAL": "2",
            "SECMACE_CRL_INTERVAL": "600",  # so that a CRL lasts into the pseudonyms' interval
            "TZ": "XXX-13:45",
        }
        domains = [DomainPlan("north"), DomainPlan("south")]
        deployment = Deployment(folder, domains, AUTHORITIES, environment=lambda _: environment)
        site = Site(stack.enter_context(deployment).start(workers=2))
        site.redis, site.database = redis, stack.enter_context(closing(psycopg2.connect(url)))
        site.database.autocommit = True
        site.worker = site.start_celery("worker", "--concurrency", 3)
        stack.callback(lambda: end_process(site.worker, signal.SIGKILL))
        stack.callback(end_process, site.start_celery("beat"), signal.SIGKILL)
        yield site


def ahead(site, pca="pca-north", via=()):
    """A vehicle with pseudonyms that cannot expire during the test."""
    vehicle = site.vehicle()
    return vehicle, vehicle.pseudonyms(pca, vehicle.cell(2), via)


def test_openssl_agrees_with_every_status(site, tmp_path):
    program = require_program("openssl")

    def openssl(*arguments):
        command = [program, *map(str, arguments)]
        return subprocess.run(
            command, cwd=tmp_path, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
        ).stdout

    (offender, bad), (bystander, good) = ahead(site), ahead(site)
    began = site.now
    site.wait_for_case(site.start_case(bad[0]))
    site.wait_until_listed("pca-north", bad)
    wait_for(lambda: crl(site, "ltca-north").entries, "the LTCA's CRL")
    root = site.deployment.root_certificate

    for name, certificates, when in (
        ("pca-north", (good[0].encoded, bad[0].encoded), good[0].period.start),
        ("ltca-north", (bystander.ltc, offender.ltc), site.now),
    ):
        entry = site.directory.find(name)
        (tmp_path / "ca").write_bytes(to_pem("CERTIFICATE", entry.certificates[0].der))
        (tmp_path / "all").write_bytes((tmp_path / "ca").read_bytes() + root.read_bytes())
        for file, der in zip(("good", "bad"), certificates, strict=True):
            (tmp_path / file).write_bytes(to_pem("CERTIFICATE", der))
        for digest in ("-sha1", "-sha256"):
            said = openssl(
                *(
                    "ocsp",
                    digest,
                    "-issuer",
                    "ca",
                    "-CAfile",
                    "all",
                    "-url",
                    f"{entry.url}/v1/ocsp",
                ),
                *("-cert", "good", "-cert", "bad", "-serial", "0x1234"),
            )
            assert "Response verify OK" in said
            assert "WARNING" not in said  # of a missing nonce, or of times
            found = re.findall(r"^(\w+): (good|revoked|unknown)$", said, re.MULTILINE)
            assert found == [("good", "good"), ("bad", "revoked"), ("0x1234", "unknown")]
            revoked = re.search("Revocation Time: (.*) GMT", said)[1] + " +0000"
            assert (
                began <= datetime.strptime(revoked, "%b %d %H:%M:%S %Y %z").timestamp() <= site.now
            )

        paths = "/v1/crl", "/v1/crl/delta", "/v1/root-crl"
        fetched = (call(site.transport, entry, path, site.now).body for path in paths)
        (tmp_path / "crls").write_bytes(b"".join(to_pem("X509 CRL", der) for der in fetched))
        check = (
            "verify",
            "-crl_check",
            "-crl_check_all",
            "-use_deltas",
            "-attime",
            max(when, site.now),
        )
        check += "-CAfile", root, "-untrusted", "ca", "-CRLfile", "crls"
        assert openssl(*check, "good") == "good: OK\n"
        assert "certificate revoked" in openssl(*check, "bad")


@pytest.mark.parametrize("step", ["ticket", "exchange", "pseudonyms"])
def test_what_is_being_issued_while_the_eviction_runs_is_revoked(site, step):
    vehicle = site.vehicle()
    cell = vehicle.cell(2)
    ticket = None
    if step != "ticket":
        ticket = vehicle.ticket("ltca-south" if step == "exchange" else "pca-north", cell)
    table, issue = {
        "ticket": ("ltca_ticket", lambda: vehicle.ticket("pca-north", cell)),
        "exchange": ("ltca_ticket", lambda: vehicle.exchange(ticket, "pca-south")[0]),
        "pseudonyms": ("pca_pseudonym", lambda: vehicle.spend(ticket)),
    }[step]

    with ThreadPoolExecutor(2) as pool, site.stalling(table):
        issuing = pool.submit(issue)
        site.wait_until_blocked("advisory")
        evicting = pool.submit(site.revoke, vehicle)
        site.wait_until_blocked("transactionid")
    evicting.result()

    if step == "pseudonyms":
        site.wait_until_listed("pca-north", issuing.result())
        return
    ik = issuing.result().claims.ik.hex()
    wait_for(lambda: site.sql(f"SELECT count(*) FROM pca_batch WHERE ik = '\\x{ik}'"), "the PCA")
    with refused("revoked"):
        vehicle.spend(issuing.result())


def test_a_change_of_policy_waits_for_a_ticket_that_is_being_issued(site):
    vehicle = site.vehicle()
    cell = vehicle.cell(30)
    waiting = "SELECT count(*) FROM pg_locks WHERE locktype = 'advisory' AND NOT granted"
    with ThreadPoolExecutor(2) as pool, site.stalling("ltca_ticket"):
        issuing = pool.submit(vehicle.ticket, "pca-north", cell)
        site.wait_until_blocked("advisory")
        changing = pool.submit(site.node.run, "set_policy", "north", "--tau", 120)
        wait_for(lambda: changing.done() or site.sql(waiting) > 1, "the change to wait")
    assert changing.result()["since"] == issuing.result().claims.end


def test_two_workers_racing_never_share_a_crl_number_or_take_the_crl_back(site):
    workers = [site.node.spawn("tests.revocation.publisher") for _ in range(2)]
    with ExitStack() as stack, ThreadPoolExecutor(2) as pool:
        for worker in workers:
            stack.callback(end_process, worker)
            assert worker.stdout.readline() == "ready\n"
        for worker in workers:
            print(file=worker.stdin, flush=True)
        racing, served = [pool.submit(worker.stdout.readline) for worker in workers], []
        while not all(each.done() for each in racing):
            served.append(crl(site, "pca-north").number)
    taken = [int(number) for each in racing for number in each.result().split()]
    assert len(set(taken)) == 50
    assert served == sorted(served)
    assert crl(site, "pca-north").number >= max(taken)


def test_without_redis_issuing_and_status_go_on_and_lost_tasks_are_made_up(site):
    site.redis.stop()
    try:
        (stolen, theirs), (_, abroad) = ahead(site), ahead(site, "pca-south", ["ltca-south"])
        assert states(site, theirs[:1]) == states(site, abroad) == {"good"}
        assert crl(site, "pca-north").next_update > site.now
        site.revoke(stolen)
        assert ltc_state(site, stolen) == "revoked"
        number = site.start_case(abroad[0])
    finally:
        site.redis.start()
    site.wait_for_case(number)
    site.wait_until_listed("pca-north", theirs)
    site.wait_until_listed("pca-south", abroad)


def test_a_case_survives_a_power_cut_in_the_middle_of_the_eviction(site):
    vehicle, abroad = ahead(site, "pca-south", ["ltca-south"])
    with site.stalling("authority_revocation"):
        number = site.start_case(abroad[0])
        site.wait_until_blocked("advisory")
        end_process(site.worker, signal.SIGKILL)
        site.node.stop(signal.SIGKILL)
    site.sql("UPDATE ra_case SET due = 0")  # instead of waiting for the dead worker's lease
    site.worker = site.start_celery("worker", "--concurrency", 3)
    assert "does not answer" in site.wait_for_case(number, "waiting")["note"]
    site.node.serve()
    assert len(site.wait_for_case(number)["hops"]) == 3
    assert (ltc_state(site, vehicle), states(site, abroad)) == ("revoked", {"revoked"})
    assert site.node.run("verify_audit")["entries"]
