import base64
import os
import shlex
import signal
import sqlite3
import subprocess
from contextlib import closing

import pytest
from cryptography import x509

from tests.demo.running import Demo
from tests.production.rig import status_of
from vpki.encoding.pem import read_binary
from vpki.formats.registry import read_pseudonym
from vpki.x509.certificates import fingerprint, serial_bytes


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("split")
    with Demo(folder, "--split", "--port", "0", DATABASE_URL="postgresql:///x") as demo:
        demo.outage = try_an_outage(demo.ready())
        demo.process.terminate()
        demo.out, _ = demo.finish()
    return demo


def try_an_outage(demo):
    """How a stopped node and another answer, and then the first once it is started again."""
    stopped, other = (demo.authorities[name] for name in ("pca-north", "ltca-north"))
    os.kill(demo.manifest["pids"]["pca-north"], signal.SIGTERM)
    command = demo.process.stderr.readline().partition("To start it again: ")[2]
    statuses = [status_of(each["health_url"]) for each in (stopped, other)]
    with subprocess.Popen(["env", *shlex.split(command)], stdout=subprocess.PIPE) as server:
        try:
            server.stdout.readline()
            return *statuses, status_of(stopped["health_url"])
        finally:
            server.terminate()


def test_one_node_can_be_stopped_and_started_again_while_the_others_serve(demo):
    assert demo.outage == (None, 200, 200)


def spellings(secret):
    """Raw, hex, and both base64 alphabets at each of the three alignments."""
    yield from (secret, secret.hex().encode(), secret.hex().upper().encode())
    for skipped in range(3):
        whole = secret[skipped : skipped + (len(secret) - skipped) // 3 * 3]
        yield from (base64.b64encode(whole), base64.urlsafe_b64encode(whole))


def holds(demo, authority, secrets):
    home = demo.folder / demo.authorities[authority]["home"]
    files = [path.read_bytes() for path in home.rglob("*") if path.is_file()]
    files += [data.replace(b"\n", b"") for data in files]  # PEM breaks its lines
    return any(form in data for each in secrets for form in spellings(each) for data in files)


def holds_beyond_copies(demo, authority, serials):
    """A revoked serial is on a public CRL, of which a peer may have taken its copy by now."""
    home = demo.folder / demo.authorities[authority]["home"]
    with closing(sqlite3.connect(home / "secmace.sqlite3")) as database:
        rows = (row for row in database.iterdump() if '"authority_peercopy"' not in row)
        dump = "".join(rows).encode()
    return any(form in dump for serial in serials for form in spellings(serial))


def test_no_ltca_holds_a_pseudonym(demo):
    # The reported one may have expired before the vehicles wrote out what they hold.
    with closing(sqlite3.connect(demo.folder / "ra" / "secmace.sqlite3")) as database:
        [(reported,)] = database.execute("SELECT pseudonym FROM ra_case")
    secrets, published = [read_pseudonym(reported).ik], []
    for vehicle in demo.manifest["vehicles"]:
        for _, _, pseudonym in demo.pseudonyms(vehicle):
            secrets += [pseudonym.ik, pseudonym.key[-32:]]
            (published if vehicle["revoked"] else secrets).append(pseudonym.serial)
    found = {name for name in demo.authorities if holds(demo, name, secrets)}
    assert found == {"pca-north", "pca-south", "ra"}
    found = {name for name in demo.authorities if holds_beyond_copies(demo, name, published)}
    assert {"pca-north", "pca-south"} <= found <= {"pca-north", "pca-south", "ra"}


def test_no_pca_holds_a_vehicle_id_or_an_ltc(demo):
    secrets, published = [], []
    for vehicle in demo.manifest["vehicles"]:
        der = read_binary((demo.folder / vehicle["ltc"]).read_bytes())
        ltc = x509.load_der_x509_certificate(der)
        key = ltc.public_key().public_numbers().x.to_bytes(32)
        secrets += [vehicle["id"].encode(), fingerprint(der), key, ltc.signature]
        (published if vehicle["revoked"] else secrets).append(serial_bytes(ltc))
    found = {name for name in demo.authorities if holds(demo, name, secrets)}
    assert found == {"ltca-north", "ltca-south", "ra"}
    found = {name for name in demo.authorities if holds_beyond_copies(demo, name, published)}
    assert found and found.isdisjoint({"pca-north", "pca-south"})


def test_each_authority_has_its_own_home_and_nothing_else_lies_there(demo):
    homes = {demo.folder / each["home"] for each in demo.authorities.values()}
    assert len(homes) == 5
    others = [demo.folder / "root", *(demo.folder / v["ltc"] for v in demo.manifest["vehicles"])]
    assert all(path.exists() and homes.isdisjoint(path.parents) for path in others)
    assert demo.manifest["console_url"] == demo.authorities["ra"]["console_url"]


def test_it_says_that_it_ignores_the_database_and_leaves_no_process(demo):
    assert "--split ignores DATABASE_URL" in demo.out
    assert demo.children() == []
