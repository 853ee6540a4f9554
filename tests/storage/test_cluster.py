"""One real node's life on Citus. The tests run in order, each on what the last one left."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, nullcontext
from functools import partial
from itertools import count
from types import SimpleNamespace

import pytest

from authority.fields import shard_of
from evaluation.bench import rig
from evaluation.bench.probe import probe
from evaluation.demo.checks import on_crls
from evaluation.testbed import Node
from obu import Obu
from tests.support.citus import Citus
from tests.support.raw_vehicle import RawVehicle, now
from tests.support.waiting import wait_for
from vpki import ocsp
from vpki.errors import SecmaceError
from vpki.hashes import new_rnd
from vpki.keys import jws
from vpki.protocol.calls import call
from vpki.protocol.tickets import RevokedTickets
from vpki.transport import HttpsTransport

SETTINGS = {
    "SECMACE_BACKUP_PASSPHRASE": "for a trial",
    "SECMACE_SYNC_INTERVAL": "1",
    "SECMACE_CRL_INTERVAL": "5",
    "SECMACE_DATABASE_TIMEOUT": "60",
}
TABLES = ("ltca_ticket", "ltca_archivedticket", "pca_batch", "pca_pseudonym", "pca_archivedserial")


@pytest.fixture(scope="module")
def site():
    with Citus() as cluster, rig.deployment(postgres=cluster, settings=SETTINGS) as deployment:
        deployment.serve()
        root, names = deployment.root_certificate.read_bytes(), count()
        directory = Obu.create(None, root, deployment.urls["ltca"]).directory()
        node = deployment.node_of("ltca")

        def vehicle():
            made = RawVehicle(HttpsTransport(60), lambda: directory, "ltca")
            made.name = f"CAR{next(names)}"
            return made.enrol(deployment.register("ltca", made.name))

        url = node.environment["DATABASE_URL"]
        site = SimpleNamespace(cluster=cluster, node=node, url=url, vehicle=vehicle)
        site.directory, site.issued = directory, vehicle().pseudonyms("pca")
        with probe(node, "records.Records") as records:
            records("archive")
        yield site


def states(site, pseudonyms):
    pca = site.directory.find("pca")
    issuer = pca.certificates[0].x509
    request = ocsp.build_request([each.serial for each in pseudonyms], issuer)
    answer = call(HttpsTransport(60), pca, "/v1/ocsp", now(), body=request).body
    if answer == ocsp.TRY_LATER:
        return {"try later"}
    return {status.state for status in ocsp.read_response(answer, request, issuer, now(), 60)}


@contextmanager
def under_load(site):
    """No request may fail, not even once, and all that was issued must be known afterwards."""
    done = threading.Event()

    def drive(vehicle):
        for ahead in count(1):
            if done.wait(0.1):
                return
            vehicle = site.vehicle() if ahead % 100 == 0 else vehicle
            site.issued.append(vehicle.pseudonyms("pca", vehicle.cell(1 + ahead % 100))[0])

    before, vehicles = len(site.issued), [site.vehicle() for _ in range(2)]
    with ThreadPoolExecutor(2) as pool:
        drivers = [pool.submit(drive, vehicle) for vehicle in vehicles]
        try:
            wait_for(lambda: len(site.issued) > before + 2, "the first pseudonyms")
            yield
        finally:
            done.set()
        for driver in drivers:
            driver.result()
    for first in range(0, len(site.issued), 100):
        assert states(site, site.issued[first : first + 100]) == {"good"}


def prepares(site):
    """How many transactions the workers have prepared for a two-phase commit."""
    sql = "SELECT COALESCE(sum(calls), 0) FROM pg_stat_statements WHERE query ~ '^PREPARE TRANS'"
    for worker in site.cluster.workers:
        worker.query("CREATE EXTENSION IF NOT EXISTS pg_stat_statements")
    return sum(worker.query(sql)[0][0] for worker in site.cluster.workers)


def test_a_node_in_use_is_distributed_while_it_serves(site):
    with under_load(site):
        said = site.node.run("distribute", "--shards", 6)
    assert (len(said["distributed"]), said["shards"], len(said["workers"])) == (7, 6, 2)
    assert site.node.run("distribute")["distributed"] == []
    with pytest.raises(SecmaceError, match="already have 6 shards"):
        site.node.run("distribute", "--shards", 8)


def test_issuing_commits_in_one_phase_and_revoking_in_two(site):
    vehicle, before = site.vehicle(), prepares(site)
    site.revoked = vehicle.pseudonyms("pca", vehicle.cell(1))
    assert prepares(site) == before
    site.node.run("vehicle", "revoke", vehicle.name, "--reason", "stolen")
    assert prepares(site) > before
    wait_for(lambda: all(on_crls(site.revoked, site.directory)), "the CRL")


def test_of_requests_that_race_one_wins(site):
    def winners(attempt):
        with ThreadPoolExecutor(4) as pool:
            tried = [pool.submit(attempt) for _ in range(4)]
        codes = {each.exception().code for each in tried if each.exception()}
        return [each.result() for each in tried if not each.exception()], codes

    vehicle = site.vehicle()
    [ticket], codes = winners(lambda: vehicle.ticket("pca", vehicle.cell(1)))
    assert codes == {"overlap"}
    [_], codes = winners(lambda: vehicle.spend(ticket))
    assert codes == {"ticket-spent"}


def test_a_third_worker_takes_its_share_under_load(site):
    with under_load(site):
        site.cluster.add_worker()
        site.cluster.rebalance(site.url)
    sql = "SELECT count(*) FROM citus_shards WHERE table_name::text = 'pca_batch' GROUP BY nodeport"
    assert site.cluster.query(sql, site.url) == [(2,)] * 3


def is_on(site, worker, key):
    shard = f"get_shard_id_for_distribution_column('pca_batch', {key})"
    sql = f"SELECT nodeport FROM pg_dist_shard_placement WHERE shardid = {shard}"
    return site.cluster.query(sql, site.url) == [(worker.port,)]


@contextmanager
def stopped(worker):
    worker.stop()
    try:
        yield
    finally:
        worker.start()


def test_a_stopped_worker_fails_only_its_share_and_no_list_is_cut_short(site):
    worker, vehicles = site.cluster.workers[0], [site.vehicle() for _ in range(12)]
    is_there = partial(is_on, site, worker)
    ids = dict(site.cluster.query("SELECT identifier, id FROM vehicles_vehicle", site.url))
    work = []
    for vehicle in vehicles:
        ticket, cell, rnd = vehicle.ticket("pca", vehicle.cell(1)), vehicle.cell(2), new_rnd()
        request, key = vehicle.pseudonym_request(ticket), shard_of(ticket.claims.ik)
        work.append((is_there(key), partial(vehicle.send, "pca", request)))
        work.append((is_there(ids[vehicle.name]), partial(vehicle.ticket, "pca", cell, rnd)))
    assert {there for there, _ in work} == {True, False}

    def crl():
        return call(HttpsTransport(), site.directory.find("pca"), "/v1/crl", now()).body

    def listed():
        answer = call(HttpsTransport(), site.directory.find("ltca"), "/v1/revoked-tickets", now())
        return jws.read(answer.body, RevokedTickets).unverified.tickets

    whole = listed()
    with stopped(worker):
        for there, attempt in work:
            with unavailable() if there else nullcontext():
                attempt()
        older = crl()
        wait_for(lambda: crl() != older, "a new CRL")
        assert all(on_crls(site.revoked, site.directory))
        assert states(site, site.revoked) == {"revoked"}
        assert listed() == whole != []
    assert all(attempt() for _, attempt in work)
    assert states(site, site.issued[:20]) == {"good"}


@pytest.mark.parametrize("how", [stopped, Citus.frozen])
def test_without_a_worker_the_others_share_is_vouched_for_and_evicted(site, how):
    worker, cars = site.cluster.workers[1], {}
    while len(cars) < 2:  # one with its pseudonyms on that worker, and one with nothing there
        car = site.vehicle()
        sql = f"SELECT id FROM vehicles_vehicle WHERE identifier = '{car.name}'"
        ticket = car.ticket("pca", car.cell(1))
        car.held = car.spend(ticket)
        if not is_on(site, worker, site.cluster.query(sql, site.url)[0][0]):
            cars[is_on(site, worker, shard_of(ticket.claims.ik))] = car
    with how(worker):
        wait_for(lambda: states(site, cars[False].held) == {"good"}, "OCSP", 60)
        assert states(site, cars[True].held) == {"try later"}
        assert states(site, cars[False].held + cars[True].held) == {"try later"}
        for car in cars.values():
            site.node.run("vehicle", "revoke", car.name, "--reason", "stolen")
        wait_for(lambda: all(on_crls(cars[False].held, site.directory)), "the CRL", 120)
        wait_for(lambda: "Citus worker is down" in str(site.node.run("status")), "the cause", 60)
    wait_for(lambda: all(on_crls(cars[True].held, site.directory)), "the rest of the CRL", 60)


@contextmanager
def unavailable():
    with pytest.raises(SecmaceError, match="database failed"):
        yield


def test_a_backup_goes_from_a_cluster_to_one_server_and_back(site, tmp_path):
    def rows(url):
        return [sorted(site.cluster.query(f"SELECT t::text FROM {t} t", url)) for t in TABLES]

    site.node.stop()
    site.node.run("backup", tmp_path / "cluster.backup")
    with closing(Node(tmp_path / "single", SETTINGS)) as single:
        single.run("restore", tmp_path / "cluster.backup", "--last-state")
        single.run("backup", tmp_path / "single.backup")
    url = site.cluster.new_database()
    with closing(Node(tmp_path / "again", {**SETTINGS, "DATABASE_URL": url})) as again:
        again.run("distribute", "--shards", 3)
        again.run("restore", tmp_path / "single.backup", "--last-state")
        assert rows(url) == rows(site.url) and all(rows(url))
        again.serve()
        assert (states(site, site.issued[:20]), states(site, site.revoked)) == (
            {"good"},
            {"revoked"},
        )
    site.node.serve()


def test_a_backup_sees_one_moment_on_every_server(site):
    program = (
        "from authority.storage.transactions import releasing_locks, snapshot\n"
        "from pca.models import Batch\n"
        "with snapshot():\n"
        "    with releasing_locks(): Batch.objects.count()\n"
        "    print(flush=True); input(); print(Batch.objects.count())"
    )
    vehicle, [(before,)] = (
        site.vehicle(),
        site.cluster.query("SELECT count(*) FROM pca_batch", site.url),
    )
    with site.node.spawn("secmace_site", "shell", "-v", 0, "-c", program) as reader:
        assert reader.stdout.readline() == "\n"
        for ahead in range(1, 7):
            vehicle.pseudonyms("pca", vehicle.cell(ahead))
        assert reader.communicate("\n")[0] == f"{before}\n"
