"""Stored before returned, when the storing really fails."""

import resource
from contextlib import closing, contextmanager
from pathlib import Path

import psycopg2
import pytest

from evaluation.testbed import Deployment
from tests.production.rig import AUTHORITIES, DOMAINS, raw_vehicle
from tests.support.raw_vehicle import RawVehicle
from vpki.errors import Unreachable
from vpki.transport import HttpsTransport

TABLES = ("vehicles_ltc", "ltca_ticket", "pca_batch")


class Recorder(HttpsTransport):
    def request(self, *arguments, **options):
        self.last = super().request(*arguments, **options)
        return self.last


@contextmanager
def full_disk(node):
    """The kernel refuses every write to a file by the server's processes."""
    pid = node.server.pid
    children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    for child in children:
        resource.prlimit(int(child), resource.RLIMIT_FSIZE, (0, limits[1]))
    yield
    for child in children:
        resource.prlimit(int(child), resource.RLIMIT_FSIZE, limits)


@contextmanager
def failing_commit(node):
    """Each INSERT succeeds, and the COMMIT after it does not."""
    with closing(psycopg2.connect(node.environment["DATABASE_URL"])) as connection:
        connection.autocommit = True
        cursor = connection.cursor()
        cursor.execute(
            "CREATE FUNCTION fail() RETURNS trigger LANGUAGE plpgsql AS "
            "$$ BEGIN RAISE disk_full; END $$"
        )
        for table in TABLES:
            cursor.execute(
                f"CREATE CONSTRAINT TRIGGER fail AFTER INSERT ON {table} "
                "INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION fail()"
            )
        yield
        cursor.execute("DROP FUNCTION fail CASCADE")


@pytest.mark.parametrize("fault", [full_disk, failing_commit])
def test_what_cannot_be_stored_gets_503_and_spends_nothing(fault, request, tmp_path):
    settings = {}
    if fault is failing_commit:
        settings["DATABASE_URL"] = request.getfixturevalue("postgres").new_database()
    with Deployment(tmp_path, DOMAINS, AUTHORITIES[:2], environment=lambda _: settings) as site:
        site.start()
        vehicle, token = raw_vehicle(site, "CAR"), site.register("ltca", "NEW")
        vehicle.transport = recorder = Recorder(30)
        ticket = vehicle.ticket("pca", vehicle.cell(1))
        # Each attempt is a different request, which would be refused had the first been stored.
        attempts = [
            lambda: RawVehicle(recorder, vehicle._directory, "ltca").enrol(token),
            lambda: vehicle.ticket("pca", vehicle.cell(2)),
            lambda: vehicle.spend(ticket),
        ]
        with fault(site.nodes["node"]):
            for attempt in attempts:
                with pytest.raises(Unreachable):
                    attempt()
                assert recorder.last.status == 503
                assert recorder.last.headers["content-type"] == "application/problem+json"
        for attempt in attempts:
            assert attempt()
