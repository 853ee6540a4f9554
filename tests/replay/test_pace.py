from fractions import Fraction

import pytest

from evaluation.planning.schedule import acquisitions
from evaluation.replay.pace import SERVER_SKEW, choose_pace
from evaluation.traces import read_trace, write_synthetic_trace
from obu import Obu, Period
from vpki.errors import SecmaceError
from vpki.period import CLOCK_SKEW
from vpki.policy import KINDS, Policy

NOW = 1_900_000_237.5


@pytest.mark.parametrize(
    ("policy", "wanted", "speed", "gamma", "tau"),
    [
        (Policy(), 10, 10, 60, 6),
        (Policy(), 0.5, Fraction(1, 2), 1200, 120),
        (Policy(), 7, Fraction(20, 3), 90, 9),
        (Policy(), 1000, 60, 10, 1),
        (Policy(), 8.6, Fraction(15, 2), 80, 8),  # 70 s does not divide a day
        (Policy("P2"), 8.6, Fraction(60, 7), 70, 7),
        (Policy("P2", 100, 30), 30, 10, 10, 3),
        (Policy("P1", 600, 45), 45, 45, 1, 1),
    ],
)
def test_the_speed_is_the_nearest_with_valid_periods(policy, wanted, speed, gamma, tau):
    pace = choose_pace(policy, wanted)
    chosen = pace.speed, pace.policy.refill_interval, pace.policy.pseudonym_lifetime
    assert chosen == (speed, gamma, tau)


def test_a_speed_too_slow_for_the_policy_is_refused():
    with pytest.raises(SecmaceError, match="longer than a day"):
        choose_pace(Policy("P3", 86_400, 3600), 0.01)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("speed", [1, 7, 60])
def test_scaled_refills_keep_their_count_and_order_and_obey_the_policy(kind, speed, tmp_path):
    path, policy = tmp_path / "trace.csv", Policy(kind)
    write_synthetic_trace(path, trips=300, duration=5000, seed=1, mean_trip=400, repeat_share=0.9)
    schedule, pace = list(acquisitions(read_trace(path).trips, policy)), choose_pace(policy, speed)
    timeline, ends = pace.timeline(schedule[0].due, NOW), {}
    for each in schedule:
        refill, now = timeline.refill(each.refill), int(timeline.due(each.due))
        assert refill.count == each.refill.count
        assert refill.ticket.start >= ends.get(each.vehicle, 0)
        ends[each.vehicle] = refill.ticket.end
        for arrival in (now, now + CLOCK_SKEW):
            pace.policy.check_ticket(refill.ticket, arrival, SERVER_SKEW)
            pace.policy.check_refill(refill, arrival, SERVER_SKEW)


@pytest.mark.parametrize(("speed", "longest"), [(1, 40), (2, 0), (10, 0)])
def test_the_start_hardly_waits_for_the_grid(speed, longest):
    pace = choose_pace(Policy(), speed)
    waits = [pace.timeline(21_611, NOW + s).due(21_611) - NOW - s for s in range(600)]
    assert -0.001 < min(waits) <= max(waits) < longest + 0.001


@pytest.mark.parametrize("depart", [0, 200, 539, 585])
def test_a_real_obu_is_served_at_the_furthest_shifts_from_the_grid(world, settings, depart):
    settings.SECMACE_CLOCK_SKEW = SERVER_SKEW
    obu = Obu.create(None, world.root_der, world.url("ltca-north"), transport=world.transport)
    obu.enrol(world.register()[1])
    world.wait(250)
    timeline = choose_pace(Policy(), 1).timeline(depart, world.now)
    world.wait(timeline.due(depart) - world.now)
    refill = Policy().next_refill(Period(depart, depart + 1), depart)
    assert len(obu.acquire(timeline.refill(refill), skew=SERVER_SKEW)) == refill.count
