"""Rule 1: a vehicle never holds two pseudonyms that are valid at the same second."""

import pytest
from cryptography import x509
from django.db import IntegrityError, transaction

from authority.issuance import domains
from ltca.models import Ticket
from tests.issuance.checks import refused
from vehicles import registry
from vpki.hashes import new_rnd
from vpki.keys import SoftwareKey
from vpki.period import DAY, Period
from vpki.policy import Policy
from vpki.x509.identity import Role


@pytest.fixture
def p1(empty_world):
    return empty_world.populate(Policy("P1"), Policy("P1"))


@pytest.mark.parametrize("target", ["pca-north", "pca-south", "ltca-south"])
def test_a_second_ticket_for_an_interval_is_refused_whatever_its_target(world, target):
    vehicle = world.vehicle()
    vehicle.ticket("pca-north")
    with refused("overlap") as caught:
        vehicle.ticket(target)
    assert Period(**caught.value.extra) == vehicle.cell()


def test_one_shared_second_is_an_overlap_and_a_shared_boundary_is_not(p1):
    vehicle, start = p1.vehicle(), p1.now + 1000
    vehicle.ticket("pca-north", Period(start, start + 100))
    for begin, end in ((-50, 1), (99, 200), (10, 20), (-10, 110), (0, 100)):
        with refused("overlap"):
            vehicle.ticket("pca-north", Period(start + begin, start + end))
    vehicle.ticket("pca-north", Period(start - 50, start))
    vehicle.ticket("pca-north", Period(start + 100, start + 200))


def test_neither_renewing_nor_enrolling_again_frees_an_interval(world):
    vehicle = world.vehicle()
    vehicle.ticket("pca-north")
    vehicle.renew()
    with refused("overlap"):
        vehicle.ticket("pca-north")
    vehicle.key = SoftwareKey.generate()
    vehicle.enrol(
        registry.issue_token(world.authority("ltca-north"), vehicle.record, "test", world.now)
    )
    with refused("overlap"):
        vehicle.ticket("pca-north")


def test_a_new_policy_frees_no_interval(world):
    vehicle = world.vehicle()
    held = vehicle.ticket("pca-north", vehicle.cell(10)).claims.period
    world.force_policy(Policy("P3", 120, 60))
    with refused("overlap"):
        vehicle.ticket("pca-north", Period(held.start + 120, held.start + 240))
    assert len(vehicle.pseudonyms("pca-north", Period(held.end, held.end + 120))) == 2


def test_deleting_old_records_frees_no_period(empty_world):
    world = empty_world.populate(Policy("P1", max_ticket_lifetime=30 * DAY))
    domains.change_periods(domains.find_domain("north"), "test", world.now, DAY, None)
    vehicle, old = world.vehicle(), Period(world.now, world.now + 60)
    vehicle.pseudonyms("pca-north", old)
    world.wait(2 * DAY)
    world.run_tasks("purge_records")
    assert not Ticket.objects.exists()
    with refused("policy-violation", "records"):
        vehicle.ticket("pca-north", Period(old.start, world.now + 60))


def test_a_ticket_opens_at_its_target_alone(world):
    world.add_authority("pca-other", Role.PCA, "north")
    world.trust_each_other("pca-other", "ltca-north")
    vehicle = world.vehicle()
    ticket = vehicle.ticket("pca-north")
    with refused("wrong-target"):
        vehicle.send("pca-other", vehicle.pseudonym_request(ticket))
    ticket.target = "ltca-south"
    with refused("wrong-target"):
        vehicle.exchange(ticket, "pca-south")


@pytest.mark.parametrize(
    ("wanted", "code"),
    [
        ([(0, 300), (299, 600)], "overlap"),
        ([(0, 300), (0, 300)], "overlap"),
        ([(300, 601)], "policy-violation"),
        ([(-1, 300)], "policy-violation"),
    ],
)
def test_exchanged_tickets_lie_apart_and_inside_the_foreign_one(p1, wanted, code):
    vehicle = p1.vehicle()
    ticket = vehicle.ticket("ltca-south", Period(p1.now, p1.now + 600))
    with refused(code):
        vehicle.exchange(ticket, "pca-south", [Period(p1.now + a, p1.now + b) for a, b in wanted])


def test_pseudonyms_stay_inside_their_ticket(p1):
    vehicle = p1.vehicle()
    ticket = vehicle.ticket("pca-north", Period(p1.now, p1.now + 600))
    for period in (Period(p1.now - 1, p1.now + 59), Period(p1.now + 541, p1.now + 601)):
        with refused("policy-violation", "not inside"):
            vehicle.spend(ticket, period=period)


def test_not_after_is_the_second_before_the_next_pseudonym(world):
    issued = world.vehicle().pseudonyms("pca-north")
    first, second = (x509.load_der_x509_certificate(p.encoded) for p in issued[:2])
    assert (second.not_valid_before_utc - first.not_valid_after_utc).total_seconds() == 1


@pytest.mark.parametrize("visitor", [False, True])
def test_the_database_itself_refuses_an_overlap(world, visitor):
    vehicle = world.vehicle()
    ticket = vehicle.ticket("ltca-south")
    if visitor:
        [ticket] = vehicle.exchange(ticket, "pca-south")
    row = Ticket.objects.get(ik=ticket.claims.ik)
    row.pk, row.ik, row.start, row.end = None, new_rnd(), row.end - 1, row.end + 600
    with pytest.raises(IntegrityError, match="at_a_time"), transaction.atomic():
        row.save()
    row.start += 1
    row.save()
    with pytest.raises(IntegrityError, match="at_a_time"), transaction.atomic():
        Ticket.objects.filter(pk=row.pk).update(start=row.start - 1)
