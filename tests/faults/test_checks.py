"""The checks of `bench faults` can fail."""

from types import SimpleNamespace

from evaluation.bench.faults import checks
from evaluation.bench.faults.traffic import Delivery
from vpki.period import Period


def test_two_pseudonyms_for_one_second_count_only_within_a_vehicle():
    periods = {b"a": Period(0, 60), b"b": Period(60, 120), b"c": Period(119, 180)}
    read = {name: SimpleNamespace(period=period) for name, period in periods.items()}
    first = Delivery("car", "one", (b"a", b"b"), 0)
    assert checks._one_identity([first, Delivery("van", "two", (b"c",), 0)], read).broken == 0
    assert checks._one_identity([first, Delivery("car", "two", (b"c",), 0)], read).broken == 1
