from collections import Counter, defaultdict
from itertools import pairwise
from statistics import mean, median_low

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from evaluation.planning.load import Capacity
from evaluation.planning.outcome import evaluate
from evaluation.planning.schedule import Acquisition, acquisitions, refills_by_trip
from evaluation.traces import Trip
from vpki.period import Period
from vpki.policy import KINDS, Policy


def trips_of(*rows):
    return [Trip(vehicle, Period(start, end)) for vehicle, start, end in rows]


@pytest.mark.parametrize(
    ("kind", "counts"), [("P1", (3, 5, 0)), ("P2", (2, 20, 14)), ("P3", (2, 14, 8))]
)
def test_a_vehicle_keeps_its_pseudonyms_between_trips(kind, counts):
    trips = trips_of(("a", 70, 100), ("a", 110, 125), ("a", 300, 400), ("a", 900, 1000))
    outcome = evaluate(trips, Policy(kind), Capacity())
    assert (outcome.requests, outcome.pseudonyms, outcome.unused) == counts


@pytest.mark.parametrize(("kind", "linked", "crowd"), [("P1", 1, 1), ("P2", 1, 1), ("P3", 0, 3)])
def test_only_p3_hides_vehicles_that_depart_at_different_moments(kind, linked, crowd):
    trips = trips_of(("a", 1, 900), ("b", 2, 900), ("c", 3, 900))
    outcome = evaluate(trips, Policy(kind), Capacity())
    assert (outcome.observer.linkable_share, outcome.observer.anonymity_set_min) == (linked, crowd)
    assert outcome.pca.linkable_share == (None if kind == "P1" else linked)


def test_servers_follow_from_the_busiest_second():
    trips = trips_of(*((str(n), 60, 120) for n in range(101)), ("late", 200, 210))
    outcome = evaluate(trips, Policy("P2"), Capacity(10, 1, workers_per_server=2))
    assert (outcome.peak.requests_per_second, outcome.peak.pseudonyms_per_second) == (101, 1010)
    assert (outcome.estimate.busiest_second_ms, outcome.peak.busiest_minute) == (2020, 60)
    assert (outcome.estimate.workers, outcome.estimate.servers) == (3, 2)


def assert_linkability(figures, starts, changes):
    sets = [starts.count(second) for second in changes]
    assert (figures.changes, figures.linkable) == (len(sets), sets.count(1))
    if sets:
        assert (figures.anonymity_set_min, figures.anonymity_set_median) == (
            min(sets),
            median_low(sets),
        )
        assert figures.anonymity_set_mean == pytest.approx(mean(sets))
        assert figures.guess_rate == pytest.approx(mean(1 / size for size in sets))


rows = st.tuples(st.integers(0, 80), st.integers(1, 40), st.sampled_from("abc"))
policies = st.builds(Policy, st.sampled_from(KINDS), st.just(12), st.sampled_from([1, 4, 12]))


@settings(derandomize=True, database=None, deadline=None, max_examples=300)
@given(
    st.lists(rows, min_size=1, max_size=8),
    policies | st.just(Policy("P2", 12, 5)),
    st.sampled_from([0, 0, 7, 40]),
)
def test_the_figures_equal_a_count_of_every_pseudonym_and_second(rows, policy, stock):
    trips = trips_of(*((vehicle, start, start + length) for start, length, vehicle in sorted(rows)))
    requests = list(acquisitions(trips, policy))
    assert [r.due for r in requests] == sorted(r.due for r in requests)
    if stock:
        planned = list(refills_by_trip(trips, policy, stock=stock))
        requests = [Acquisition(trip.vehicle, *each) for trip, own in planned for each in own]
        assert all(t.period.start <= due <= t.period.end for t, own in planned for _, due in own)
    driving, batches, slots = defaultdict(set), defaultdict(list), defaultdict(list)
    for trip in trips:
        driving[trip.vehicle] |= set(range(trip.period.start, trip.period.end))
    for request in requests:
        policy.check_ticket(request.refill.ticket, int(request.due), skew=0)
        policy.check_refill(request.refill, int(request.due), skew=0)
        batches[request.vehicle].append(request.refill.pseudonyms)
        slots[request.vehicle] += request.refill.slots
    for trip in trips:
        assert any(trip.period.end + stock - 1 in slot for slot in slots[trip.vehicle])
    used, changes = [], []
    for vehicle, seconds in driving.items():
        assert all(sum(second in slot for slot in slots[vehicle]) == 1 for second in seconds)
        own = [slot.start for slot in slots[vehicle] if any(t in slot for t in seconds)]
        used += own
        changes += [start for start in own if {start - 1, start} <= seconds]

    outcome = evaluate(trips, policy, Capacity(), stock)
    assert (outcome.requests, outcome.pseudonyms) == (len(requests), sum(map(len, slots.values())))
    assert outcome.unused == outcome.pseudonyms - len(used)
    assert outcome.peak.requests_per_second == max(Counter(int(r.due) for r in requests).values())
    assert_linkability(outcome.observer, used, changes)
    successive = [b.start for own in batches.values() for a, b in pairwise(own) if a.end == b.start]
    assert_linkability(outcome.pca, [r.refill.pseudonyms.start for r in requests], successive)
