"""Going back in time, on one node. tests/faults has the same with peers, on real processes."""

import shutil
from contextlib import contextmanager

import pytest
from django.db import transaction

from authority import audit
from authority.federation import check_ins, peers
from authority.issuance import bound_tickets
from authority.models import Heartbeat, Reason
from authority.monitoring.conditions import conditions
from authority.node import snapshot, timekeeping
from authority.node.configuration import reconfigure
from authority.revocation import crls, saved_crls
from ltca import lifecycle
from ltca.consent import rules
from ltca.eviction import evict, signed_list
from operations.backups import recovering, taking_back
from tests.revocation.probes import crl, ltc_state, states
from vehicles.models import CompromisedKey
from vpki.errors import Refusal
from vpki.keys import jws
from vpki.protocol.copies import CheckIn, CheckInAnswer, CheckInCall


@contextmanager
def forgotten():
    with transaction.atomic():
        yield
        transaction.set_rollback(True)


@pytest.mark.parametrize("first", ["list", "crl"])
@pytest.mark.parametrize(
    ("change", "status", "reason"),
    [
        (lifecycle.replace_unit, "active", Reason.AFFILIATION_CHANGED),
        (lifecycle.retire, "retired", Reason.CESSATION_OF_OPERATION),
        (lambda *given: evict(*given, Reason.KEY_COMPROMISE), "revoked", Reason.KEY_COMPROMISE),
    ],
)
def test_a_revocation_comes_back_with_its_reason(world, first, change, status, reason):
    vehicle, host = world.vehicle(), world.authority("ltca-north")
    held = vehicle.pseudonyms("pca-north", vehicle.cell(1))
    with forgotten():
        change(host, vehicle.record, "a trial", "test", world.now)
        world.run_tasks("publish_crls")
        saved = {
            "list": signed_list(host, world.now).encode(),
            "crl": bytes(crls.published(host.key_at(world.now))[0].full),
        }
    for name in (first, *saved):
        taking_back.take(saved[name], name, world.now, taking_back.Outcome())
    world.run_tasks()
    vehicle.record.refresh_from_db()
    assert (vehicle.record.status, ltc_state(world, vehicle)) == (status, "revoked")
    assert [entry.reason for entry in crl(world, "ltca-north").entries] == [reason]
    assert CompromisedKey.objects.exists() == (reason == Reason.KEY_COMPROMISE)
    assert states(world, held) == {"revoked"}


def test_a_home_that_is_newer_than_its_database_shows_it(world, monkeypatch):
    monkeypatch.setattr(saved_crls, "_saved", {})
    vehicle = world.vehicle()
    world.run_tasks()
    saved_crls.save_newest(world.now)
    recovering.check_at_start(world.now)
    assert not snapshot.current_node().closed
    with forgotten():
        world.wait(60)
        evict(world.authority("ltca-north"), vehicle.record, "a trial", "test", world.now)
        world.run_tasks()
        saved_crls.save_newest(world.now)
    recovering.check_at_start(world.now)
    assert {"closed", "hold"} <= {each.kind for each in conditions(world.now)}
    assert ltc_state(world, vehicle) == "revoked"
    assert audit.verify_log().entries


def check_in(world, serial, nonce=1, *, signer="ltca-north", aud="pca-north"):
    owner = world.authority("ltca-north")
    claims = CheckIn(
        iss=owner.id,
        aud=world.authority(aud).id,
        serial=serial,
        nonce=nonce,
        epoch="",
        entry=owner.entry.jws,
    )
    call = CheckInCall(world.authority(signer).sign(claims, world.now), 7)
    answer = check_ins.answer(world.authority("pca-north"), call, world.now)
    kept = jws.read(jws.read(answer, CheckInAnswer).unverified.kept, CheckIn).unverified
    return kept.serial, kept.nonce


def test_a_peer_keeps_the_first_check_in_with_the_highest_serial(world):
    sent = [(1, 1), (3, 1), (2, 1), (3, 2), (4, 2)]
    assert [check_in(world, *each) for each in sent] == [(1, 1), (3, 1), (3, 1), (3, 1), (4, 2)]
    with pytest.raises(Refusal, match="not one of ltca-north"):
        check_in(world, 9, signer="ra")
    with pytest.raises(Refusal, match="another authority"):
        check_in(world, 9, aud="ra")
    assert check_in(world, 1) == (4, 2)


def test_a_peer_that_knows_its_clock_to_be_slow_vouches_for_no_time(world):
    """Or a node that is restored by the same clock would settle on too short a freeze."""
    for jump in (0, 3600):
        world.jump(jump)
        timekeeping.hear({"peer": 0}, world.now)
    world.jump(-3600)
    assert check_in(world, 1) == (1, 1)  # clocks that were ahead together need each other's word
    world.jump(-3600)
    with pytest.raises(Refusal, match="has already passed"):
        check_in(world, 2)
    timekeeping.confirm(world.now)
    assert check_in(world, 2) == (2, 1)


def test_an_absent_key_stops_neither_the_other_entries_nor_the_directory(world, monkeypatch):
    key = world.authority("pca-south").key_at(world.now)
    shutil.move(world.folder / "home" / key.location, world.folder / "elsewhere")
    snapshot._open.cache_clear()
    refreshed = []
    monkeypatch.setattr(peers, "refresh_directory", lambda now: refreshed.append(now) or {})
    world.wait(4 * 3600)
    world.run_tasks("refresh_directory")
    assert refreshed == [world.now]
    assert world.authority("pca-north").entry.claims.expires == world.now + 86_400
    assert "the key of pca-south cannot renew" in Heartbeat.objects.get().error


def test_the_rules_for_consent_and_bound_tickets_come_back(world):
    north = world.authority("ltca-north")
    with forgotten():
        rules.change(north, "test", world.now, identify=True, evictions=3)
        bound_tickets.require(north, True, "test", world.now)
        newer = world.authority("ltca-north").entry.claims
    with reconfigure(world.now):
        taking_back._redo_changes(north, north.entry.claims, newer, world.now)
    entry = world.authority("ltca-north").entry.claims
    assert (entry.consent.identify, entry.consent.evictions) == (True, 3)
    assert entry.needs_bound_tickets
