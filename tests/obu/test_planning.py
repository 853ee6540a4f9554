"""The planner against the policies' own checks, which are those that the authorities make."""

from itertools import pairwise
from types import SimpleNamespace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from obu.supply.planning import Planner, gaps
from obu.supply.routes import Route
from vpki.errors import Code, Refusal
from vpki.limits import MAX_KEYS
from vpki.period import DAY, Period
from vpki.policy import Policy, Refill, ScheduledPolicy, policy_at

MIDNIGHT = 20_000 * DAY
PCA = SimpleNamespace(
    id="pca", certificate_at=lambda _: SimpleNamespace(require_to_outlast=lambda _: None)
)


def ltca(name, policy, *changes):
    schedule = [ScheduledPolicy(0, policy)]
    schedule += [ScheduledPolicy(MIDNIGHT + since, later) for since, later in changes]
    return SimpleNamespace(
        id=name,
        domain=name,
        claims=SimpleNamespace(policies=schedule),
        policy_at=lambda time: policy_at(schedule, time),
    )


def at(start, end):
    return Period(MIDNIGHT + start, MIDNIGHT + end)


def plan(home, wanted, *, visited=None, taken=(), now=0, **options):
    return Planner(Route(home, visited, PCA), "ltc", MIDNIGHT + now, **options).plan(wanted, taken)


def periods(orders):
    return [order.period for order in orders]


def parts(orders):
    return [part for order in orders for part in order.exchanged or [order]]


policies = st.builds(
    Policy,
    kind=st.sampled_from(["P1", "P2", "P3"]),
    refill_interval=st.sampled_from([120, 300, 480, 600, 1800]),
    pseudonym_lifetime=st.sampled_from([30, 60]),
    max_ticket_lifetime=st.sampled_from([1800, 4000, DAY]),
)
changes = st.lists(st.tuples(st.just(7200), policies), max_size=1)
trips = st.lists(st.tuples(st.integers(0, 9000), st.integers(1, 5000), st.booleans()), max_size=5)


@settings(max_examples=400, derandomize=True, deadline=None, database=None)
@given(policies, changes, policies, changes, trips, st.integers(0, 8000), st.sampled_from([0, 900]))
def test_the_authorities_accept_every_plan_and_no_two_tickets_overlap(
    own, own_changes, other, other_changes, trips, now, pad
):
    home, abroad = ltca("home", own, *own_changes), ltca("abroad", other, *other_changes)
    orders = []
    for start, length, roaming in trips:
        wanted = at(now + start, now + start + length)
        visited = abroad if roaming else None
        orders += plan(home, wanted, visited=visited, taken=periods(orders), now=now, pad=pad)
    for tickets in (periods(orders), periods(parts(orders))):
        assert all(a.end <= b.start for a, b in pairwise(sorted(tickets)))
    for order in orders:
        home.policy_at(order.period.start).check_ticket(order.period, MIDNIGHT + now, 0)
        for part in parts([order]):
            policy = (abroad if order.exchanged else home).policy_at(part.period.start)
            policy.check_ticket(part.period, MIDNIGHT + now, 0)
            refill = Refill(part.period, part.pseudonyms, part.lifetime)
            policy.check_refill(refill, MIDNIGHT + now, 0)
            assert order.period.covers(part.period)
            assert refill.count <= MAX_KEYS


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(policies, changes, st.integers(0, 8000), st.integers(1, 9000), st.sampled_from([0, 900]))
def test_a_first_trip_at_home_is_covered_whole(policy, changes, start, length, pad):
    wanted = at(start, start + length)
    orders = plan(ltca("home", policy, *changes), wanted, now=start, pad=pad)
    assert list(gaps(wanted, [order.pseudonyms for order in orders])) == []


@pytest.mark.parametrize("own", ["P1", "P2"])
@pytest.mark.parametrize("other", ["P1", "P2", "P3"])
@pytest.mark.parametrize("interval", [120, 480, 1800])
def test_a_home_ticket_that_is_free_to_move_fits_any_foreign_policy(own, other, interval):
    wanted = at(1007, 4321)
    visited = ltca("abroad", Policy(other, interval))
    orders = plan(ltca("home", Policy(own)), wanted, visited=visited, now=1007)
    everything = Period(wanted.start, orders[-1].period.end)
    assert everything.covers(wanted)
    assert list(gaps(everything, [part.pseudonyms for part in parts(orders)])) == []


def test_a_home_cell_is_exchanged_for_every_foreign_cell_that_has_not_ended():
    home, visited = ltca("home", Policy()), ltca("abroad", Policy("P3", 120))
    orders = plan(home, at(370, 380), visited=visited, now=130)
    assert periods(parts(orders)) == [at(120, 240), at(240, 360), at(360, 480), at(480, 600)]


def test_no_home_ticket_is_planned_where_no_foreign_interval_fits():
    home, visited = ltca("home", Policy()), ltca("abroad", Policy("P3", 1800))
    assert plan(home, at(0, 3600), visited=visited) == []


def test_a_p1_ticket_stops_where_p3_begins():
    orders = plan(ltca("home", Policy("P1"), (600, Policy())), at(100, 700), now=100)
    assert periods(orders) == [at(100, 600), at(600, 1200)]


def test_p2_leaves_no_rest_too_short_for_a_ticket():
    home, taken = ltca("home", Policy("P2")), [at(0, 600), at(2000, 2600)]
    assert periods(plan(home, at(700, 1500), taken=taken)) == [at(600, 1300), at(1300, 2000)]


def test_padding_widens_the_ticket_at_random_and_wastes_no_future_second():
    orders = [plan(ltca("home", Policy("P1")), at(0, 120), pad=900)[0] for _ in range(20)]
    assert {order.period.length for order in orders} == {1020}
    assert len({order.period.start for order in orders}) > 1
    assert all(order.pseudonyms == Period(MIDNIGHT, order.period.end) for order in orders)


def test_a_trip_too_far_ahead_is_refused_whole():
    with pytest.raises(Refusal, match="at most 86400 s ahead") as refusal:
        plan(ltca("home", Policy()), at(0, 400 * DAY))
    assert refusal.value.code == Code.POLICY
