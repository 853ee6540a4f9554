"""The door over real sockets: Bouncy Castle as the client, parallel requests, and two nodes."""

import os
import socket
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, nullcontext
from itertools import pairwise
from pathlib import Path
from urllib.parse import urlsplit

import psycopg2
import pytest
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

from evaluation.testbed import Deployment, DomainPlan
from evaluation.testbed.ports import LOOPBACK
from tests.etsi.site import PLANS, Site
from tests.support.programs import require_file, require_program
from tests.support.raw_vehicle import RawVehicle, now
from tests.support.waiting import wait_for
from vpki.errors import Refusal
from vpki.etsi.describe import describe
from vpki.formats.registry import read_message
from vpki.its.certificates import decode_certificate
from vpki.its.curves import spki_of


@pytest.fixture(scope="module")
def one_node(tmp_path_factory, postgres):
    """On PostgreSQL, where requests really run side by side."""
    settings = {"DATABASE_URL": postgres.new_database()}
    folder, domains = tmp_path_factory.mktemp("one"), [DomainPlan("home")]
    with Deployment(folder, domains, PLANS, environment=lambda _: settings) as deployment:
        deployment.create()
        deployment.introduce()
        site = Site(deployment)
        site.urls = deployment.serve(lambda _: ("--metrics", "127.0.0.1:0", "--threads", 4))["node"]
        yield site


@pytest.fixture(scope="module")
def two_nodes(tmp_path_factory):
    folder = tmp_path_factory.mktemp("two")
    with Deployment(folder, [DomainPlan("home")], PLANS, split=True) as deployment:
        yield Site(deployment.start())


def test_bouncy_castle_reads_the_lists_enrols_renews_and_gets_tickets(two_nodes, tmp_path):
    require_program("javac")  # Java runs a source file only with the compiler installed.
    jars = [require_file(f"/usr/share/java/{name}.jar") for name in ("bcprov", "bcutil", "bcpkix")]
    site, arguments = two_nodes, []
    site.deployment.node_of("pca").run("etsi_proof", "optional")
    for curve in (ec.SECP256R1(), ec.BrainpoolP256R1()):
        key, file = ec.generate_private_key(curve), tmp_path / curve.name
        file.write_bytes(key.private_bytes(Encoding.DER, PrivateFormat.PKCS8, NoEncryption()))
        arguments += [site.register(key.public_key()), curve.name, file]
    node = site.deployment.node_of("pca")
    node.run("install", site.deployment.root_folder / "etsi-lists.pem")
    java = [require_program("java"), "-XX:TieredStopAtLevel=1", "-cp", os.pathsep.join(jars)]
    program = [*java, Path(__file__).with_name("Station.java"), site.root]
    done = subprocess.run(
        [*program, site.deployment.etsi_urls["pca"], *arguments],
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert done.returncode == 0, done.stderr

    lines = [line.split() for line in done.stdout.splitlines()]
    assert lines.pop(0) == ["revoked", "[]"]
    assert [line[0] for line in lines] == (["ec", "ec"] + ["at", "message"] * 3) * 2
    directory = site.directory()
    for kind, *values in lines:
        encoded = bytes.fromhex(values[0])
        if kind == "message":
            assert directory.verify_pseudonym(read_message(encoded).pseudonym).pca.name == "pca"
        else:
            assert spki_of(decode_certificate(encoded).key).hex() == values[1]


def test_an_aa_keeps_its_connection_to_the_ea_and_nobody_else_can(two_nodes):
    site, port = two_nodes, two_nodes.deployment.port_of["ltca"]
    station = site.station()

    def open_to_the_ea():
        rows = (line.split() for line in Path("/proc/net/tcp").read_text().splitlines())
        return {row[1] for row in rows if row[2].endswith(f":{port:04X}") and row[3] == "01"}

    seen = []
    for _ in range(3):
        assert site.send("pca", station.authorization(now())).code == 0
        seen.append(open_to_the_ea())
    assert set.intersection(*seen)
    for method, path in (("POST", "/v1/etsi/slots"), ("GET", "/v1/health")):
        url, stay = site.deployment.urls["ltca"] + path, {"Connection": "keep-alive"}
        answer = site.transport.request(method, url, issuers=None, headers=stay)
        assert answer.headers["connection"] == "close"


@pytest.mark.parametrize("hangs", [False, True])
def test_an_ea_that_is_down_is_reported_until_it_is_back(two_nodes, hangs):
    site, station = two_nodes, two_nodes.station()
    request, ea = station.authorization(now()), site.deployment.node_of("ltca")
    address = LOOPBACK, urlsplit(site.deployment.urls["ltca"]).port
    ea.stop()
    try:
        with socket.create_server(address) if hangs else nullcontext():
            assert site.send("pca", request).code == 13
    finally:
        ea.serve()
    assert site.send("pca", station.authorization(now())).code == 0


@pytest.mark.parametrize("name", ["ltca", "pca"])
def test_lists_that_are_installed_on_one_node_reach_the_other(two_nodes, name):
    deployment, root = two_nodes.deployment, two_nodes.deployment.root_folder
    made = deployment.node_of(name).run("trust_list", "--root", root)
    deployment.node_of(name).run("install", made["lists"])
    deployment.node_of("pca").run("sync")
    for url in deployment.etsi_urls.values():
        served = two_nodes.transport.request("GET", f"{url}/getctl/{made['root_id']}", issuers=None)
        assert served.body == (root / "etsi-ctl.oer").read_bytes()
        assert {entry["role"] for entry in describe(served.body)["entries"]} == {"ea", "aa", "dc"}


def test_more_parallel_requests_than_threads_get_one_slot_each_and_copies_none(one_node):
    site, station = one_node, one_node.station()
    start = now() + 600
    requests = [station.authorization(now(), start=start) for _ in range(12)]
    with ThreadPoolExecutor(24) as pool:
        answers = list(pool.map(lambda request: site.send("pca", request), requests * 2))
    assert {answer.code for answer in answers} == {0} and answers[:12] == answers[12:]
    periods = sorted(answer.certificate.validity.period for answer in answers[:12])
    assert start in periods[0] and all(a.end == b.start for a, b in pairwise(periods))


def test_requests_by_both_doors_at_once_never_overlap(one_node):
    site, station, node = one_node, one_node.station(), one_node.deployment.node_of("ltca")
    directory = site.directory()
    token = node.run("vehicle", "token", station.its_id.decode())["token"]
    native = RawVehicle(site.transport, lambda: directory, "ltca").enrol(token)
    # Enrolling revoked the station's credential. The rule must hold even if both were valid.
    with closing(psycopg2.connect(node.environment["DATABASE_URL"])) as database, database:
        database.cursor().execute("UPDATE vehicles_ltc SET revoked_at = NULL")
    cells = [native.cell(n) for n in range(2, 8)]

    def ask(cell, etsi):
        if etsi:
            request = station.authorization(now(), start=cell.start)
            return site.send("pca", request).certificate.validity.period
        try:
            return native.ticket("pca", cell).claims.period
        except Refusal as refusal:
            assert refusal.code == "overlap"

    with ThreadPoolExecutor(12) as pool:
        asked = [pool.submit(ask, cell, etsi) for cell in cells for etsi in (True, False)]
    periods = sorted(filter(None, (each.result() for each in asked)))
    assert len(periods) >= len(cells) and not any(a.overlaps(b) for a, b in pairwise(periods))


def test_the_metrics_count_what_the_door_issues_and_refuses(one_node):
    site, station = one_node, one_node.station()
    assert site.send("pca", station.authorization(now())).code == 0
    assert site.send("pca", station.authorization(now(), psids=[141])).code == 12
    wanted = (
        b'secmace_refusals_total{authority="pca",code="not-permitted"} 1.0',
        b'secmace_issued_total{authority="pca",kind="pseudonyms"}',
    )

    def counted():
        page = site.transport.request("GET", site.urls["metrics"] + "metrics", issuers=None).body
        return all(line in page for line in wanted)

    wait_for(counted, "the metrics")
