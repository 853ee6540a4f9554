"""Percentiles, reckoned the same way in benchmarks, replay and reports."""

from collections.abc import Iterable


def percentile(samples: Iterable[float], percent: int) -> float:
    """By nearest rank, so it is always a value that was measured."""
    ordered = sorted(samples)
    return ordered[-(-len(ordered) * percent // 100) - 1]
