"""What these tests share: one small domain, its vehicles, and HAProxy on the files in deploy/."""

import os
import subprocess
from contextlib import contextmanager
from urllib.request import ProxyHandler, build_opener

from prometheus_client.parser import text_string_to_metric_families

from evaluation.testbed import AuthorityPlan, DomainPlan
from obu import Obu
from tests.support.programs import CHECKOUT, require_program
from tests.support.raw_vehicle import RawVehicle
from tests.support.waiting import wait_for
from vpki.errors import Unreachable
from vpki.transport import HttpsTransport
from vpki.x509.identity import Role

DEPLOY = CHECKOUT / "deploy"
DOMAINS = [DomainPlan("north")]
AUTHORITIES = [AuthorityPlan(role.value, role, "north") for role in (Role.LTCA, Role.PCA, Role.RA)]
plain_http = build_opener(ProxyHandler({}))


def get(url):
    return HttpsTransport(30).request("GET", url, issuers=None)


def status_of(url):
    try:
        return get(url).status
    except Unreachable:
        return None


def wait_until_ready(url):
    wait_for(lambda: status_of(f"{url}/v1/health") == 200, f"{url} to be ready")


def new_unit(deployment, transport=None):
    root, url = deployment.root_certificate.read_bytes(), deployment.urls["ltca"]
    return Obu.create(None, root, url, transport=transport or HttpsTransport(30))


def raw_vehicle(deployment, vehicle_id):
    directory = new_unit(deployment).directory()
    vehicle = RawVehicle(HttpsTransport(30), lambda: directory, "ltca")
    return vehicle.enrol(deployment.register("ltca", vehicle_id))


def scrape(url):
    """The value of each sample, by its name and the values of its labels in their names' order."""
    with plain_http.open(f"{url}metrics") as answer:
        families = text_string_to_metric_families(answer.read().decode())
    return {
        (sample.name, *(value for _, value in sorted(sample.labels.items()))): sample.value
        for family in families
        for sample in family.samples
    }


@contextmanager
def haproxy(name, log, **variables):
    environment = {f"SECMACE_{key.upper()}": str(value) for key, value in variables.items()}
    environment["OPENSSL_CONF"] = str(DEPLOY / "haproxy" / "openssl.cnf")
    command = [require_program("haproxy"), "-db", "-f", DEPLOY / "haproxy" / f"{name}.cfg"]
    with log.open("a") as output:
        process = subprocess.Popen(
            command, env=os.environ | environment, stdout=output, stderr=output
        )
    try:
        yield process
    finally:
        process.terminate()
        process.wait()
