"""Rule 10: no credential outlives its issuer, and nothing moves a server's clock."""

import ast

import pytest
from cryptography import x509

from authority.issuance import domains
from tests.issuance.checks import problem_in, refused
from tests.support.programs import CHECKOUT
from vpki.encoding import wire
from vpki.keys import SoftwareKey
from vpki.period import DAY, Period
from vpki.policy import Policy
from vpki.protocol.messages import EnrolmentRequest, LtcAnswer
from vpki.x509.certificates import make_csr, period_of
from vpki.x509.identity import Role


def domain(world, name, *, ltca_days=100, pca_days=100, format="x509"):
    domains.create_domain(name, Policy("P1", max_advance=10 * DAY), "test", world.now)
    world.add_authority(f"ltca-{name}", Role.LTCA, name, days=ltca_days)
    world.add_authority(f"pca-{name}", Role.PCA, name, format, days=pca_days)
    world.trust_each_other(f"ltca-{name}", f"pca-{name}")


def end_of(world, name):
    return world.authority(name).entry.certificates[0].period.end


def test_an_authority_does_not_outlive_the_root(empty_world):
    domain(empty_world, "north", ltca_days=36_500)
    certificate = empty_world.authority("ltca-north").entry.certificates[0].x509
    assert period_of(certificate).end == period_of(empty_world.root.certificate).end


def test_an_ltc_does_not_outlive_its_ltca(empty_world):
    domain(empty_world, "north", ltca_days=3)
    vehicle = empty_world.vehicle()
    for ltc in (vehicle.ltc, vehicle.renew().ltc):
        end = period_of(x509.load_der_x509_certificate(ltc)).end
        assert end == end_of(empty_world, "ltca-north")


def test_a_ticket_does_not_outlive_the_ltc(empty_world):
    world = empty_world
    domain(world, "north")
    domains.change_periods(domains.find_domain("north"), "test", world.now, None, DAY)
    vehicle, end = world.vehicle(), world.now + DAY
    with refused("outlives-issuer", "renew it first"):
        vehicle.ticket("pca-north", Period(end - 60, end + 1))
    vehicle.ticket("pca-north", Period(end - 60, end))
    world.wait(DAY)
    with refused("expired", "LTC"):
        vehicle.renew()


def test_an_exchanged_ticket_does_not_outlive_its_ltca(empty_world):
    world = empty_world
    domain(world, "north")
    domain(world, "south", ltca_days=1)
    world.trust_each_other("ltca-north", "ltca-south")
    vehicle, end = world.vehicle(), end_of(world, "ltca-south")
    ticket = vehicle.ticket("ltca-south", Period(end - 60, end + 1))
    with refused("outlives-issuer", "ltca-south"):
        vehicle.exchange(ticket, "pca-south")
    vehicle.exchange(ticket, "pca-south", [Period(end - 60, end)])


@pytest.mark.parametrize("format", ["x509", "ieee1609dot2"])
def test_a_pseudonym_does_not_outlive_its_pca(empty_world, format):
    domain(empty_world, "north", pca_days=1, format=format)
    vehicle, end = empty_world.vehicle(), end_of(empty_world, "pca-north")
    ticket = vehicle.ticket("pca-north", Period(end - 60, end + 1))
    with refused("outlives-issuer", "pca-north"):
        vehicle.spend(ticket)
    assert vehicle.spend(ticket, period=Period(end - 60, end))[0].period.end == end


@pytest.mark.parametrize("offset", [-31, 31, DAY])
def test_a_request_outside_the_skew_is_told_the_servers_time(world, offset):
    request = EnrolmentRequest("token", "csr", nonce=1, time=world.now + offset)
    headers = {"Content-Type": "application/json", "Date": "Fri, 01 Jan 2100 00:00:00 GMT"}
    url = world.url("ltca-north") + "/v1/enrolments"
    answer = world.transport.request(
        "POST", url, issuers=None, body=wire.encode(request), headers=headers
    )
    problem = problem_in(answer)
    assert (problem["code"], problem["server_time"]) == ("clock-skew", world.now)


@pytest.mark.parametrize("offset", [-30, 30])
def test_a_request_inside_the_skew_is_served_by_the_servers_clock(world, offset):
    vehicle, token, now = world.vehicle(), world.register()[1], world.now
    csr = make_csr(SoftwareKey.generate()).decode()
    request = EnrolmentRequest(token, csr, nonce=41, time=now + offset)
    answer = vehicle.post("ltca-north", "/v1/enrolments", request, LtcAnswer)
    assert (answer.nonce, answer.time, world.now) == (42, now, now)
    assert period_of(x509.load_der_x509_certificate(answer.ltc)).start == now - 30


def test_the_clock_reads_the_system_and_nothing_else():
    source = ast.parse((CHECKOUT / "authority" / "clock.py").read_text())
    [now] = [node for node in source.body if getattr(node, "name", "") == "now"]
    assert ast.unparse(now.body[-1]) == "return Now(int(time.time()))"
