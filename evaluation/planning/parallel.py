"""Several policies on one trace, a process to a core."""

import multiprocessing
import signal
from collections.abc import Iterator, Sequence
from functools import partial

from authority.cores import cores
from evaluation.planning.load import Capacity
from evaluation.planning.outcome import Outcome, evaluate
from evaluation.traces import Trip
from vpki.policy import Policy

WORTH_PROCESSES = 20_000  # trips
_MOST_PROCESSES = 8  # each comes to hold its own copy of the trace
_trips: Sequence[Trip] = ()


def evaluate_all(
    trips: Sequence[Trip], policies: Sequence[Policy], capacity: Capacity, stock: int = 0
) -> Iterator[Outcome]:
    """In the order of `policies`."""
    processes = min(cores(), len(policies), _MOST_PROCESSES)
    if processes == 1 or len(trips) < WORTH_PROCESSES:
        yield from (evaluate(trips, policy, capacity, stock) for policy in policies)
        return
    # Forked, so that the trace need not be pickled.
    with multiprocessing.get_context("fork").Pool(processes, _start, [trips]) as pool:
        yield from pool.imap(partial(_evaluate, capacity, stock), policies)


def _start(trips: Sequence[Trip]) -> None:
    global _trips
    _trips = trips
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent ends the pool


def _evaluate(capacity: Capacity, stock: int, policy: Policy) -> Outcome:
    return evaluate(_trips, policy, capacity, stock)
