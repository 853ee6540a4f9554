from io import StringIO

import pytest
from django.core.management import call_command
from django.db import transaction

from authority import clock
from authority.federation import copies
from authority.issuance import domains, freeze
from authority.models import AuditEntry, Recovery
from authority.monitoring.conditions import conditions
from authority.node import current_node, timekeeping
from ltca.models import Ticket
from operations.backups import recovering
from pca.models import Batch
from vpki.errors import Refusal
from vpki.period import DAY, Period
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
    freeze.freeze_after_restore("test", world.now, world.now)

    with pytest.raises(Refusal, match="restored from a backup"):
        vehicle.spend(ticket)
    world.wait(1000)
    with pytest.raises(Refusal, match="restored from a backup"):
        vehicle.ticket("pca-north", furthest(policy, period.end - 1))
    assert vehicle.pseudonyms("pca-north", furthest(policy, period.end))


def test_a_forgotten_exchange_is_not_made_twice(world):
    vehicle = world.vehicle()
    ticket = vehicle.ticket("ltca-south", vehicle.cell(144))
    freeze.freeze_after_restore("test", world.now, world.now)
    with pytest.raises(Refusal, match="restored from a backup"):
        vehicle.exchange(ticket, "pca-south")


def test_lifting_a_hold_is_audited_and_frees_that_authority_alone(world):
    vehicle = world.vehicle()
    freeze.freeze_after_restore("test", world.now, world.now)
    call_command("hold", "lift", "ltca-north", "--reason", "it was stopped", stdout=StringIO())
    entry = AuditEntry.objects.latest("pk")
    assert (entry.action, entry.detail) == (
        "hold-lifted",
        "it was stopped (it lasted until 2030-03-18T18:00:00Z)",
    )
    ticket = vehicle.ticket("pca-north")
    with pytest.raises(Refusal, match="restored from a backup"):
        vehicle.spend(ticket)


def held_until(world):
    for host in current_node().authorities():
        freeze.review(host, world.now, has_learnt=False)
    return world.authority("ltca-north").entry.claims.refuses_before


def test_a_clock_that_is_put_right_lengthens_the_hold_at_once(world):
    vehicle = world.vehicle()
    freeze.freeze_after_restore("test", world.now, world.now)
    short = held_until(world)
    world.jump(6 * 3600)
    with pytest.raises(Refusal, match="restored from a backup"):
        vehicle.ticket("pca-north", Period(short, short + 600))
    assert held_until(world) == short + 6 * 3600
    world.wait(3600)
    assert held_until(world) == short + 6 * 3600


def test_only_peers_that_agree_with_the_clock_shorten_the_hold(world):
    with transaction.atomic():
        freeze.freeze_after_restore("test", world.now, world.now)
        right = held_until(world)
        transaction.set_rollback(True)
    world.jump(100 * DAY)
    freeze.freeze_after_restore("test", world.now, world.now - 100 * DAY)
    world.jump(-100 * DAY)
    timekeeping.confirm(world.now)
    timekeeping.hear({"one": 0, "other": -DAY}, world.now)
    assert held_until(world) == right + 100 * DAY
    assert any("secmace freeze set" in each.text for each in conditions(world.now))
    timekeeping.hear({"one": 0, "other": 0}, world.now)
    assert held_until(world) == right
    world.jump(3600)  # they have settled when the restore was
    assert held_until(world) == right


def test_a_hold_that_was_counted_out_or_lifted_does_not_come_back(world):
    freeze.freeze_after_restore("test", world.now, world.now)
    freeze.set_freeze(world.authority("pca-north"), 0, "it was stopped", "test", world.now)
    world.wait(DAY + 1200)
    ended = held_until(world)
    world.jump(10 * DAY)
    assert (held_until(world), world.authority("pca-north").record.refuses_before) == (ended, 0)


def test_what_the_peers_said_before_the_backup_settles_nothing(world):
    timekeeping.hear({"peer": 0}, world.now)
    freeze.freeze_after_restore("test", world.now, world.now)  # on a clock that stood still
    world.run_tasks("recover_revocations")
    short = held_until(world)
    world.jump(6 * 3600)
    assert held_until(world) == short + 6 * 3600


def test_a_wider_policy_that_a_peer_tells_of_late_lengthens_the_hold(world, monkeypatch):
    peer = world.authority("ra").entry
    monkeypatch.setattr(copies, "neighbours", lambda local: [peer])
    recovering.begin(world.now, "test", world.now)
    timekeeping.hear({"peer": 0}, world.now)  # it gave its time, and then hung
    short = held_until(world)

    wider = Policy(max_advance=3 * DAY)
    domains.change_policy(domains.find_domain("north"), wider, "recovery", world.now)
    Recovery.objects.update(answered=[peer.id])
    freeze.review(world.authority("ltca-north"), world.now, has_learnt=True)
    assert held_until(world) == short + 2 * DAY
    world.jump(3600)
    assert held_until(world) == short + 2 * DAY
