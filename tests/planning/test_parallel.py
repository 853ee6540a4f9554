from evaluation.planning import parallel
from evaluation.planning.load import Capacity
from evaluation.planning.outcome import evaluate
from evaluation.traces import Trip
from vpki.period import Period
from vpki.policy import KINDS, Policy


def test_processes_give_the_outcomes_of_one_in_the_same_order(monkeypatch):
    monkeypatch.setattr(parallel, "WORTH_PROCESSES", 1)
    monkeypatch.setattr(parallel, "cores", lambda: 2)
    trips = [Trip(f"v{n % 40}", Period(n * 31, n * 31 + 90 + n * 7)) for n in range(100)]
    policies = [Policy(kind, 600, lifetime) for kind in KINDS for lifetime in (30, 60)]
    expected = [evaluate(trips, policy, Capacity()) for policy in policies]
    assert list(parallel.evaluate_all(trips, policies, Capacity())) == expected
