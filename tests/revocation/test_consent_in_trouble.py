"""Cases that wait for consent, and reports, through restores, wrong clocks and changes of keys."""

import pytest
from django.core.management import CommandError
from msgspec.structs import replace

import ltca.resolving
from ltca.consent import requests
from ltca.models import Ticket
from operations.backups import recovering
from ra import running
from tests.revocation.probes import retry, revoke_at_root, secmace
from tests.revocation.test_consent import (
    NORTH,
    consent,
    decide,
    offend,
    status,
    strict,  # noqa: F401
)
from tests.support.world import PASSWORD
from vpki.encoding.pem import read_der
from vpki.errors import Unreachable
from vpki.keys import jws
from vpki.period import DAY, show_time
from vpki.protocol.evidence import verify_evidence
from vpki.protocol.transparency import Report

pytestmark = pytest.mark.usefixtures("strict")
HOUR = 3600


def run(world, action):
    return world.run_case(offend(world)[1][0].encoded, action)


def set_clock(world, by):
    world.jump(by)
    world.run_tasks("refresh_directory")


def go_back(world, lost):
    since = world.now
    world.wait(lost)
    recovering.begin(since, "test", world.now)
    recovering.reopen("test", world.now)
    return since


@pytest.mark.parametrize("agreed", [False, True])
def test_a_clock_that_was_ahead_has_made_nothing_lapse(world, agreed):
    consent("lapse", 1)
    case = run(world, "identify")
    agreed and decide("agree")
    set_clock(world, 3 * HOUR)
    assert (retry(world, case).state, case.vehicle_id) == ("waiting", "")
    assert "secmace clock confirm" in case.note
    set_clock(world, -3 * HOUR)
    agreed or decide("agree")
    assert retry(world, case).vehicle_id


def test_a_request_lapses_in_a_shutdown_once_the_clock_is_confirmed(world):
    consent("lapse", 1)
    case = run(world, "identify")
    set_clock(world, 3 * HOUR)
    secmace("clock", "confirm")
    assert retry(world, case).state == "refused"


def test_an_eviction_ends_unnamed_when_the_ltca_no_longer_has_the_ticket(world):
    case = run(world, "evict-and-identify")
    Ticket.objects.all().delete()
    assert retry(world, case).state == "done"
    assert case.note.startswith("The vehicle is evicted. It is not named, as")
    assert verify_evidence(case.evidence, world.root.certificate).identity is None


def test_a_full_queue_holds_up_no_eviction_and_leaves_no_doubt(world, monkeypatch):
    monkeypatch.setattr(requests, "MOST_WAITING", 0)
    car, held = offend(world)
    case = world.run_case(held[0].encoded, "evict-and-identify")
    assert (case.state, status(car)) == ("waiting", "revoked")
    consent("cap", "evict", 0)
    case = run(world, "evict-only")
    assert (case.state, case.doubt) == ("waiting", "")


def test_a_false_name_after_an_eviction_does_not_hide_the_eviction(world, monkeypatch):
    case, honest = run(world, "evict-and-identify"), ltca.resolving.origin_of
    monkeypatch.setattr(ltca.resolving, "origin_of", lambda t: honest(t) | {"rnd": bytes(32)})
    decide("agree")
    assert retry(world, case).state == "mismatch"
    assert "The vehicle is evicted." in case.note


def test_evidence_holds_though_a_follower_was_revoked_while_the_name_waited(world):
    case = run(world, "evict-and-identify")
    revoke_at_root(world, "pca-south")
    decide("agree")
    crl = read_der((world.root.folder / "root.crl").read_bytes(), "the CRL", "X509 CRL")
    finding = verify_evidence(retry(world, case).evidence, world.root.certificate, crls=[crl])
    assert finding.identity
    assert {each.name for each in finding.followed} == {"ltca-north", "ltca-south", "pca-north"}


def test_evidence_holds_though_the_clock_was_put_right_while_the_eviction_spread(
    world, monkeypatch
):
    def unreachable(*_, **__):
        raise Unreachable("a follower is down")

    offence = offend(world)[1][0].encoded
    set_clock(world, HOUR)
    with monkeypatch.context() as patch:
        patch.setattr(running, "spread_eviction", unreachable)
        case = world.run_case(offence, "evict-only")
    set_clock(world, -HOUR)
    assert retry(world, case).state == "done"
    finding = verify_evidence(case.evidence, world.root.certificate)
    assert (finding.chain[-1].name, finding.followed) == ("ltca-north", [])


def test_looser_rules_that_were_proposed_lapse_in_a_restore(world):
    secmace("set_policy", "north", "--revocation-operators", 2)
    consent("waive", "identify")
    go_back(world, HOUR)
    with pytest.raises(CommandError, match="no change of the rules waits"):
        consent("approve-rules", "--operator", "olga", input=PASSWORD)
    consent("waive", "identify")
    assert not consent("approve-rules", "--operator", "olga", input=PASSWORD)["rules"]["identify"]


def test_a_report_says_which_hours_of_its_period_are_lost(world, tmp_path):
    since = go_back(world, HOUR)
    write = ("transparency", *NORTH, "--out", file := tmp_path / "report.jws")
    world.wait(20 * DAY)
    world.run_tasks("refresh_directory")
    assert not secmace(*write, "--until", show_time(since - 1))["lost"]
    assert not secmace(*write, "--since", show_time(since + DAY))["lost"]
    secmace(*write)
    for where in ((), ("--root", world.root.folder / "root.pem")):
        said = secmace("transparency", "--check", file, *where, as_json=False)
        assert f"lost its records from {show_time(since)} to {show_time(since + HOUR)}" in said
    silent = replace(jws.read(file.read_text(), Report).unverified, lost=[])
    file.write_text(world.authority("ltca-north").sign(silent, world.now))
    with pytest.raises(CommandError, match="lost"):
        secmace("transparency", "--check", file)


def test_a_clock_that_is_set_back_spoils_no_published_report(world, tmp_path):
    offence = offend(world)[1][0].encoded
    world.wait(3 * HOUR)
    secmace("transparency", *NORTH, "--out", file := tmp_path / "report.jws")
    world.wait(HOUR)
    set_clock(world, -2 * HOUR)
    assert world.run_case(offence, "evict-only").state == "done"
    set_clock(world, 2 * HOUR)
    assert secmace("transparency", "--check", file)["audit_log"]
