from io import StringIO

import pytest
from django.core.management import call_command

from authority import clock
from authority.issuance import restore_hold
from authority.models import AuditEntry
from ltca.models import Ticket
from pca.models import Batch
from vpki.errors import Refusal
from vpki.period import Period
from vpki.policy import Policy


def furthest(policy, start):
    return policy.cell(start) if policy.kind == "P3" else Period(start, start + 900)


@pytest.mark.parametrize("kind", ["P1", "P2", "P3"])
def test_the_hold_ends_where_the_furthest_forgotten_ticket_does(empty_world, kind):
    policy = Policy(kind, max_advance=1170, max_ticket_lifetime=900)
    world = empty_world.populate(north=policy, south=policy)
    vehicle = world.vehicle()
    period = furthest(policy, world.now + policy.max_advance + clock.skew())
    ticket = vehicle.ticket("pca-north", period)
    vehicle.spend(ticket)
    Batch.objects.all().delete()
    Ticket.objects.all().delete()
    restore_hold.hold_after_restore("test", world.now, world.now)

    with pytest.raises(Refusal, match="restored from a backup"):
        vehicle.spend(ticket)
    world.wait(1000)
    with pytest.raises(Refusal, match="restored from a backup"):
        vehicle.ticket("pca-north", furthest(policy, period.end - 1))
    assert vehicle.pseudonyms("pca-north", furthest(policy, period.end))


def test_a_forgotten_exchange_is_not_made_twice(world):
    vehicle = world.vehicle()
    ticket = vehicle.ticket("ltca-south", vehicle.cell(144))
    restore_hold.hold_after_restore("test", world.now, world.now)
    with pytest.raises(Refusal, match="restored from a backup"):
        vehicle.exchange(ticket, "pca-south")


def test_lifting_a_hold_is_audited_and_frees_that_authority_alone(world):
    vehicle = world.vehicle()
    restore_hold.hold_after_restore("test", world.now, world.now)
    call_command("hold", "lift", "ltca-north", "--reason", "it was stopped", stdout=StringIO())
    entry = AuditEntry.objects.latest("pk")
    assert (entry.action, entry.detail) == ("hold-lifted", "it was stopped")
    ticket = vehicle.ticket("pca-north")
    with pytest.raises(Refusal, match="restored from a backup"):
        vehicle.spend(ticket)
