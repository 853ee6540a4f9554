"""What the vehicles of a trace ask for, and when. `plan` counts it and `replay` performs it."""

import heapq
import random
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import count

from evaluation.traces import Trip
from vpki.period import Period
from vpki.policy import Policy, Refill


@dataclass(frozen=True, slots=True)
class Acquisition:
    """One ticket and its pseudonyms. `refill` and `due` are in trace time."""

    vehicle: str
    refill: Refill
    due: float


def acquisitions(trips: Iterable[Trip], policy: Policy, seed: int = 0) -> Iterator[Acquisition]:
    """Every acquisition in order of `due`, for trips in order of departure."""
    pending: list[tuple[float, int, Acquisition]] = []
    order = count()
    for trip, refills in refills_by_trip(trips, policy, seed):
        # Nothing is due before its trip departs, so no later trip can come before these.
        while pending and pending[0][0] <= trip.period.start:
            yield heapq.heappop(pending)[2]
        for refill, due in refills:
            heapq.heappush(pending, (due, next(order), Acquisition(trip.vehicle, refill, due)))
    while pending:
        yield heapq.heappop(pending)[2]


def refills_by_trip(
    trips: Iterable[Trip], policy: Policy, seed: int = 0, stock: int = 0
) -> Iterator[tuple[Trip, list[tuple[Refill, float]]]]:
    """Each trip with the refills that it needs beyond what its vehicle holds, and their times.

    With `stock`, a vehicle keeps so many seconds ahead for as long as it drives.
    """
    rng = random.Random(seed)
    next_refill = _next_refill(policy)
    holdings: dict[str, tuple[int, float]] = {}  # when the last ticket ends, and when it was due
    latest = 0
    for trip in trips:
        depart, arrival = trip.period.start, trip.period.end
        if depart < latest:
            raise ValueError("trips must be in order of departure")
        latest = depart
        covered, due = holdings.get(trip.vehicle) or (depart, depart)
        if covered <= depart:
            covered = depart
        if due < depart:
            due = depart
        refills = []
        while covered < arrival + stock:
            refill = next_refill(covered, arrival + stock)
            if stock:
                opens = max(depart, covered - stock)
                due = rng.uniform(opens, min(covered, arrival, opens + policy.refill_interval))
            elif covered > depart:
                due = policy.refill_time(covered, due, rng)
            refills.append((refill, due))
            covered = refill.ticket.end
        holdings[trip.vehicle] = covered, due
        yield trip, refills


def _next_refill(policy: Policy) -> Callable[[int, int], Refill]:
    """`Policy.next_refill` for a vehicle that needs pseudonyms from one second until another."""
    if policy.kind == "P1":
        return lambda start, end: policy.next_refill(Period(start, end), start)

    # Only P1 looks at the end of the trip. Under the others a city's vehicles ask the same
    # question many times over.
    @lru_cache(maxsize=1 << 16)
    def starting(start: int) -> Refill:
        return policy.next_refill(Period(start, start + 1), start)

    return lambda start, _: starting(start)
