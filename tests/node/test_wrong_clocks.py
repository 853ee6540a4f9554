"""Rule 11, for each use of the clock. tests/faults has the same on real processes."""

import pytest
from django.db import transaction

from authority.admission import puzzle_mode, token_buckets
from authority.admission.token_buckets import RateLimit
from authority.issuance import domains
from authority.keys.founding import certification_request
from authority.keys.installing import install
from authority.keys.rollover import next_key
from authority.models import AuditEntry, Authority, ClockState, Reason
from authority.monitoring.conditions import conditions
from authority.node import timekeeping
from authority.revocation import crls
from authority.storage import cache, writability
from ltca import ticket_list
from ltca.eviction import evict, signed_list
from ltca.eviction import warnings as eviction_warnings
from ltca.models import Ticket
from operations.backups import taking_back
from operations.server import housekeeping
from ra.models import Case
from tests.keys.rolling import generations, key_ids, roll
from tests.revocation.probes import crl, identifiers, listed, ltc_state, revoke_at_root, states
from tests.support.world import START
from vpki.directory import DIRECTORY_LIFETIME
from vpki.errors import Code, Refusal
from vpki.period import DAY, Period, show_time
from vpki.policy import Policy
from vpki.x509.certificates import load_certificate, period_of

JUMPS = [100 * DAY, 3 * 365 * DAY, DAY, 400, -400, -DAY, -100 * DAY]


def work(world):
    housekeeping.renew()
    for _ in range(2):  # what one task finds, another publishes
        world.run_tasks()


def revoke(world, vehicle):
    host = world.authority(vehicle.ltca)
    evict(host, vehicle.record, "stolen", "test", world.now, Reason.KEY_COMPROMISE)


def kinds(world):
    return {condition.kind for condition in conditions(world.now)}


@pytest.mark.parametrize("jump", JUMPS)
def test_nothing_is_lost_and_all_is_signed_again(world, jump):
    honest, stolen = world.vehicle(), world.vehicle()
    held = honest.pseudonyms("pca-north", honest.cell(1))
    revoked = stolen.pseudonyms("pca-north", stolen.cell(1))
    revoke(world, stolen)
    work(world)
    number = crl(world, "pca-north").number

    world.jump(jump)
    work(world)
    assert "clock-jump" in kinds(world)
    assert listed(crl(world, "pca-north")) == identifiers(revoked)
    world.jump(-jump)
    work(world)

    after = crl(world, "pca-north")
    assert (after.this_update, listed(after)) == (world.now, identifiers(revoked))
    assert number <= after.number < number + 60
    assert 0 < world.authority("pca-north").entry.claims.expires - world.now <= DAY
    assert states(world, held) == {"good"}
    assert kinds(world) == {"clock-jump"}
    with pytest.raises(Refusal) as refused:
        honest.ticket("pca-north", honest.cell(1))
    assert refused.value.code == Code.OVERLAP


@pytest.mark.parametrize("jump", JUMPS)
@pytest.mark.parametrize("domain", ["north", "south"])
def test_an_eviction_under_a_wrong_clock_lists_what_is_valid_and_nothing_past(world, jump, domain):
    vehicle, via = world.vehicle(), ["ltca-south"] * (domain == "south")
    held = vehicle.pseudonyms(f"pca-{domain}", via=via)
    world.wait(300)
    world.jump(jump)
    revoke(world, vehicle)
    work(world)
    world.jump(-jump)
    work(world)
    published = crl(world, f"pca-{domain}")
    assert listed(published) == identifiers(held[5:])
    assert states(world, held[:5]) == {"good"}
    entries = [*published.entries, *crl(world, "ltca-north").entries]
    assert len(entries) > len(published.entries)
    assert all(entry.revoked_at <= world.now for entry in entries)


@pytest.mark.parametrize("wrong", ["pca", "ltca"])
def test_a_pca_whose_clock_shows_less_than_the_ltcas_lists_nothing_past(world, monkeypatch, wrong):
    """A machine that was paused has counted nothing that shows its clock to be slow."""
    vehicle, ahead = world.vehicle(), 300
    held = vehicle.pseudonyms("pca-north")
    monkeypatch.setattr(ticket_list, "_copies", {})
    monkeypatch.setattr(ticket_list, "signed_list", lambda x, now: signed_list(x, now + ahead))
    revoke(world, vehicle)
    work(world)
    assert listed(crl(world, "pca-north")) == identifiers(held[5:])
    world.transport.down.add("ltca-north")
    work(world)
    assert listed(crl(world, "pca-north")) == identifiers(held[5:])

    world.transport.down.clear()
    world.jump(ahead if wrong == "pca" else 10)
    ahead = 0
    work(world)
    assert listed(crl(world, "pca-north")) == identifiers(held[5:] if wrong == "pca" else held)


def test_a_pca_whose_ltca_is_down_repeats_an_eviction_once_other_peers_agree(world):
    vehicle = world.vehicle()
    held = vehicle.pseudonyms("pca-north")
    world.jump(300)
    revoke(world, vehicle)
    work(world)
    world.jump(-300)
    world.transport.down.add("ltca-north")
    timekeeping.hear({"ra": 0}, world.now)
    world.run_tasks("repair_dates")
    assert states(world, held) == {"revoked"}


def test_a_delta_still_completes_the_crls_from_before_a_jump(world):
    vehicle = world.vehicle("south")
    held = vehicle.pseudonyms("pca-south", vehicle.cell(9))
    world.wait(60)
    revoke(world, vehicle)
    for jump in (0, DAY, 60, -DAY):
        world.jump(jump)
        work(world)
    assert listed(crl(world, "pca-south", delta=True)) == identifiers(held)


def test_the_earliest_time_moves_no_faster_than_real_time(world, monkeypatch):
    start, elapsed = world.now, [0.0]
    monkeypatch.setattr(timekeeping.time, "monotonic", lambda: elapsed[0])
    timekeeping.advance(world.now)
    world.jump(100)
    marks = []
    for _ in range(5):
        elapsed[0] += 25
        world.jump(25)
        timekeeping.advance(world.now)
        timekeeping.advance(world.now)  # as another worker would
        marks.append(world.now.earliest - start)
    assert marks == [25, 50, 75, 100, 125]


def test_a_clock_that_stays_ahead_for_days_leaves_no_harm(world, monkeypatch):
    elapsed = [0.0]
    monkeypatch.setattr(timekeeping.time, "monotonic", lambda: elapsed[0])
    monkeypatch.setattr(timekeeping, "_LONGEST_STEP", DAY)
    # The database's clock is right, and the test's own is not the machine's.
    monkeypatch.setattr(writability, "probe", lambda: writability.Probe("", time=world.now))
    timekeeping.advance(world.now)
    world.jump(100 * DAY)
    for _ in range(3):
        elapsed[0] += DAY
        world.jump(DAY)
        timekeeping.advance(world.now)
    world.jump(-100 * DAY)
    work(world)
    assert crl(world, "pca-north").this_update == world.now
    assert not {"clock", "crl-future"} & kinds(world)


@pytest.mark.parametrize("source", ["pca-north", "pca-south", "ltca-north", "tickets"])
def test_revocations_are_recovered_by_a_clock_that_is_ahead(world, source):
    vehicle, abroad = world.vehicle(), source == "pca-south"
    held = vehicle.pseudonyms(source if abroad else "pca-north", via=["ltca-south"] * abroad)
    with transaction.atomic():  # what the restore forgets
        revoke(world, vehicle)
        work(world)
        if source == "tickets":
            saved = signed_list(world.authority("ltca-north"), world.now).encode()
        else:
            saved = bytes(crls.published(world.authority(source).key_at(world.now))[0].full)
        transaction.set_rollback(True)
    assert states(world, held) == {"good"}

    world.jump(100 * DAY)
    taking_back.take(saved, "a file", world.now, taking_back.Outcome())
    world.jump(-100 * DAY)
    work(world)
    assert states(world, held) == {"revoked"}
    assert source.startswith("pca") or ltc_state(world, vehicle) == "revoked"


def test_an_operators_word_ends_the_warning_and_destroys_nothing(world):
    honest, stolen = world.vehicle(), world.vehicle()
    held = stolen.pseudonyms("pca-north", stolen.cell(1))
    world.jump(100 * DAY)
    work(world)
    assert "clock-unconfirmed" in kinds(world)
    timekeeping.confirm(world.now)
    work(world)
    assert Ticket.objects.exists() and "clock-unconfirmed" not in kinds(world)
    world.jump(-100 * DAY)
    revoke(world, stolen)
    work(world)
    assert listed(crl(world, "pca-north")) == identifiers(held)
    assert honest.pseudonyms("pca-north") and kinds(world) == {"clock-jump"}


@pytest.mark.parametrize(
    ("ahead", "passed"),
    [({"a": 0, "b": 5}, 100), ({"a": DAY}, 100), ({"a": 0, "b": -60 * DAY}, 40), ({}, 0)],
)
def test_time_passes_as_far_as_the_clock_and_every_peer_say(world, ahead, passed):
    before = world.now
    counted = before.counted
    world.jump(100 * DAY)
    timekeeping.hear(ahead, world.now)
    assert (world.now.earliest, world.now.counted) == (before + passed * DAY, counted)
    assert world.now.latest == world.now + max([0, *ahead.values()])


def test_nothing_is_issued_for_what_two_wrong_clocks_have_deleted(world):
    vehicle = world.vehicle()
    cell = vehicle.cell(1)
    vehicle.ticket("pca-north", cell)
    world.jump(100 * DAY)
    timekeeping.hear({"peer": 0}, world.now)
    work(world)
    assert not Ticket.objects.exists()
    world.jump(-100 * DAY)
    assert "clock" in kinds(world)
    timekeeping.hear({"peer": 0}, world.now)
    work(world)
    assert "archived-early" in kinds(world)
    (warning,) = eviction_warnings(world.authority("ltca-north"), world.now)
    assert "on no CRL" in warning and show_time(cell.end) in warning
    with pytest.raises(Refusal, match="before the records"):
        vehicle.ticket("pca-north", cell)
    assert vehicle.pseudonyms("pca-north", Period(cell.end, cell.end + 600))


def all_clocks_jump(world, seconds):
    world.jump(seconds)
    timekeeping.hear({"peer": 0}, world.now)


@pytest.mark.parametrize("back", [200, 3600, 100 * DAY])
@pytest.mark.parametrize("is_evicted_first", [True, False])
def test_all_clocks_set_back_together_list_nothing_past(world, back, is_evicted_first):
    all_clocks_jump(world, 200 * DAY)  # a shutdown, long ago
    world.wait(2 * DAY)
    all_clocks_jump(world, 0)
    work(world)
    vehicle = world.vehicle()
    held = vehicle.pseudonyms("pca-north")
    world.wait(300)
    if is_evicted_first:
        revoke(world, vehicle)
        work(world)
    all_clocks_jump(world, -back)
    revoke(world, vehicle)
    work(world)
    assert listed(crl(world, "pca-north")) == identifiers(held[5:])
    assert "clock" in kinds(world)
    all_clocks_jump(world, back)
    work(world)
    assert listed(crl(world, "pca-north")) == identifiers(held[5:])
    assert "clock" not in kinds(world)


@pytest.mark.parametrize("meanwhile", ["restarts", "dispute", "silence"])
def test_an_old_shutdown_never_lets_the_clocks_go_back(world, meanwhile):
    all_clocks_jump(world, 200 * DAY)
    for _ in range(4):
        world.wait(DAY // 2)
        if meanwhile == "restarts":
            all_clocks_jump(world, 60)
        else:
            timekeeping.hear({"peer": 90} if meanwhile == "dispute" else {}, world.now)
    all_clocks_jump(world, -3600)
    assert world.now.is_behind


@pytest.mark.parametrize("ahead", [200, 3 * 3600])
def test_clocks_that_were_all_ahead_are_put_right_whatever_came_before(world, ahead):
    for shutdown, running in ((60, 2 * DAY), (DAY, 2 * DAY), (60, 3600)):
        all_clocks_jump(world, shutdown)
        world.wait(running)
        for jump in (ahead, 0, -ahead):
            world.wait(600)
            all_clocks_jump(world, jump)
        assert not world.now.is_behind


def test_peers_correct_a_node_that_was_made_by_a_fast_clock(world):
    timekeeping.hear({"peer": -DAY}, world.now)
    all_clocks_jump(world, -DAY)
    assert not world.now.is_behind


def test_clocks_that_were_all_ahead_for_days_take_an_operators_word(world):
    all_clocks_jump(world, 100 * DAY)
    world.wait(2 * DAY)
    all_clocks_jump(world, 0)
    all_clocks_jump(world, -100 * DAY)
    assert world.now.is_behind
    timekeeping.confirm(world.now)
    for jump in (0, 3600, -3600):
        all_clocks_jump(world, jump)
        assert not world.now.is_behind


def test_an_ltc_from_a_clock_that_was_ahead_is_valid_now(world):
    world.jump(100 * DAY)
    vehicle = world.vehicle()
    world.jump(-100 * DAY)
    assert world.now in period_of(load_certificate(vehicle.ltc, "it"))


def test_a_case_that_was_approved_in_the_future_runs(world):
    pseudonym = world.vehicle().pseudonyms("pca-north")[0]
    world.transport.down.add("pca-north")
    world.jump(DAY)
    case = world.run_case(pseudonym.encoded)
    assert case.state == Case.State.WAITING
    world.transport.down.clear()
    world.jump(-DAY)
    world.run_tasks("run_cases")
    case.refresh_from_db()
    assert case.state == Case.State.DONE


def test_a_flood_in_the_future_does_not_keep_the_puzzle_on(world):
    record = Authority.objects.get(name="ra")
    record.flooded_until = world.now + DAY
    assert not puzzle_mode.is_on(record, world.now)


@pytest.mark.parametrize("shared", [False, True])
def test_a_rate_limit_goes_back_with_the_clock(world, settings, request, monkeypatch, shared):
    monkeypatch.setattr(cache, "_resting_until", 0.0)
    if shared:
        settings.REDIS_URL = request.getfixturevalue("redis_server").url
    limit, now = RateLimit(burst=2, seconds_each=100), world.now
    waits = [
        token_buckets.take("one", limit, time).retry_after
        for time in (now + DAY, now, now, now + 100)
    ]
    assert waits == [0, 0, 100, 0]


def test_a_policy_that_is_changed_by_a_slow_clock_still_gives_vehicles_notice(world):
    timekeeping.start(true := world.now)
    world.jump(-DAY)
    since = domains.change_policy(domains.find_domain("north"), Policy("P2"), "test", world.now)
    assert since >= true + DIRECTORY_LIFETIME


def schedule_both(world, request):
    """A change of policy and a key's handover. The root's own clock is right."""
    domains.change_policy(domains.find_domain("north"), Policy("P2"), "test", world.now)
    install(world.root.certify(request, START, 1825)[1], "test", world.now)
    return scheduled(world)


def scheduled(world):
    world.run_tasks("repair_dates")
    ltca, pca = (world.authority(name).entry.claims for name in ("ltca-north", "pca-north"))
    return ltca.policies[-1].since, pca.keys[-1].active_from


@pytest.mark.parametrize("stolen", [False, True])
def test_what_a_fast_clock_has_scheduled_comes_as_by_the_right_one(world, stolen):
    request = certification_request(next_key("pca-north", "test", world.now)[0])
    if stolen:  # so the PCA issues nothing until the new key takes over
        revoke_at_root(world, key_ids(world, "pca-north")[0])
    with transaction.atomic():
        right = schedule_both(world, request)
        transaction.set_rollback(True)
    world.jump(100 * DAY)
    assert schedule_both(world, request) == tuple(time + 100 * DAY for time in right)
    ClockState.objects.update(confirmed=world.now)  # as if it had stayed ahead for long
    world.jump(-100 * DAY)
    assert scheduled(world) == right
    assert world.vehicle().pseudonyms("pca-north")
    entries = AuditEntry.objects.count()
    assert (scheduled(world), AuditEntry.objects.count()) == (right, entries)


def test_a_key_that_waits_behind_a_misdated_one_comes_forward_too(world):
    request = certification_request(next_key("pca-north", "test", world.now)[0])
    world.jump(100 * DAY)
    schedule_both(world, request)
    world.jump(-100 * DAY)
    assert roll(world, "pca-north") > world.now + 100 * DAY
    assert scheduled(world)[1] < world.now + 3 * DAY


def test_a_key_comes_forward_past_one_that_was_revoked_before_its_turn(world):
    right = roll(world, "pca-north")
    revoke_at_root(world, key_ids(world, "pca-north")[1])
    request = certification_request(next_key("pca-north", "test", world.now)[0])
    world.jump(100 * DAY)
    install(world.root.certify(request, START, 1825)[1], "test", world.now)
    world.jump(-100 * DAY)
    assert scheduled(world)[1] == right
    assert generations(world, world.vehicle().pseudonyms("pca-north")) == {1}


@pytest.mark.parametrize("back", [10 * DAY, 29 * DAY, 100 * DAY])
def test_a_slow_clock_after_a_shutdown_brings_nothing_forward(world, back):
    request = certification_request(next_key("pca-north", "test", world.now)[0])
    world.jump(30 * DAY)
    right = schedule_both(world, request)
    ClockState.objects.update(confirmed=START + 2 * DAY)  # it is catching up
    world.jump(-back)
    assert scheduled(world) == right


def test_a_node_that_cannot_tell_which_clock_was_wrong_asks_for_an_operators_word(world):
    request = certification_request(next_key("pca-north", "test", world.now)[0])
    ClockState.objects.update(
        watermark=START - DAY, confirmed=START - DAY
    )  # as a shutdown leaves it
    world.jump(100 * DAY)
    late = schedule_both(world, request)
    world.jump(-100 * DAY)
    assert scheduled(world) == late
    policy, key = (each.text for each in conditions(world.now) if "was scheduled" in each.text)
    assert "policy of north" in policy and "key 2 of pca-north" in key
    assert "clock confirm" in policy and "clock confirm" in key
    timekeeping.confirm(world.now)
    assert scheduled(world) == tuple(time - 100 * DAY for time in late)
    assert not [each for each in conditions(world.now) if "was scheduled" in each.text]
