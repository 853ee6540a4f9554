"""Many tickets in one call."""

import pytest
from django.db import connection
from django.test.utils import CaptureQueriesContext

from ltca.models import Ticket
from tests.its.pki import refused
from tests.support.raw_vehicle import stamp
from vehicles import registry
from vpki.errors import Code
from vpki.hashes import new_rnd
from vpki.limits import MAX_BATCHED_TICKETS
from vpki.period import Period
from vpki.protocol.messages import BatchAnswer, TicketBatch, TicketRequest
from vpki.x509.certificates import fingerprint


def request(vehicle, period, target=None):
    fields = {"target": target or new_rnd(), "start": period.start, "end": period.end}
    return vehicle.signed(TicketRequest, **fields).jws


def send(vehicle, requests, mutual=True):
    batch = TicketBatch(fingerprint(vehicle.ltc), requests, **stamp())
    return vehicle.post(
        vehicle.ltca, "/v1/ticket-batches", batch, BatchAnswer, mutual=mutual
    ).results


def test_each_request_is_answered_or_refused_on_its_own(world):
    vehicle, other = world.vehicle(), world.vehicle()
    vehicle.ticket("pca-north", vehicle.cell(1))
    good = request(vehicle, vehicle.cell(2))
    asked = {
        good: None,
        request(vehicle, vehicle.cell(1)): "overlap",
        request(vehicle, vehicle.cell(2)): "overlap",
        request(vehicle, vehicle.cell(999)): "policy-violation",
        request(vehicle, Period(world.now + 1, world.now + 601)): "policy-violation",
        request(other, vehicle.cell(3)): "bad-signature",
        "not a JWS": "malformed",
        request(vehicle, vehicle.cell(3)): None,
    }
    results = send(vehicle, [*asked, good])
    assert [each.problem and each.problem["code"] for each in results] == [*asked.values(), None]
    assert results[-1] == results[0]
    assert send(vehicle, [*asked, good])[::7] == results[::7]  # rule 3
    # Evidence shows one request, and so none of the others.
    assert Ticket.objects.get(jws=results[0].ticket).request == good
    assert Ticket.objects.count() == 3


def test_its_queries_do_not_grow_with_it(world):
    vehicle, counts = world.vehicle(), []
    for cells in (range(10, 12), range(12, 140)):
        requests = [request(vehicle, vehicle.cell(n)) for n in cells]
        with CaptureQueriesContext(connection) as queries:
            assert all(each.ticket for each in send(vehicle, requests))
        counts.append(len(queries))
    assert counts[0] == counts[1]


@pytest.mark.parametrize("fault", ["no certificate", "suspended", "too many"])
def test_the_whole_call_is_refused_for_what_concerns_all_of_it(world, fault):
    vehicle = world.vehicle()
    requests = [request(vehicle, vehicle.cell())] * (MAX_BATCHED_TICKETS + (fault == "too many"))
    if fault == "suspended":
        registry.suspend(world.authority("ltca-north"), vehicle.record, "x", "test", world.now)
    with refused(
        {"no certificate": Code.UNTRUSTED, "suspended": Code.SUSPENDED}.get(fault, Code.TOO_MANY)
    ):
        send(vehicle, requests, mutual=fault != "no certificate")
    assert not Ticket.objects.exists()


def test_each_of_its_requests_counts_against_the_rate_limit(world):
    vehicle = world.vehicle()
    with refused(Code.RATE_LIMITED):
        for _ in range(5):
            send(vehicle, ["rubbish"] * MAX_BATCHED_TICKETS)
