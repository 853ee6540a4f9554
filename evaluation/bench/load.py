"""63 acquisitions a second, arriving at random, against a quiet server's median."""

import gc
import multiprocessing
import random
import statistics
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from itertools import accumulate

from evaluation.bench import rig
from evaluation.bench.fleet import acquisitions
from evaluation.bench.measure import Result, timed
from evaluation.bench.workers import megabytes
from evaluation.percentiles import percentile
from evaluation.testbed import Deployment
from vpki.errors import SecmaceError

RATE = 63
Acquire = Callable[[], None]
_PROCESSES = 6
_FORK = multiprocessing.get_context("fork")
# What the processes inherit. Each takes the next that is due, so no dispatcher uses the CPU.
_work: Sequence[Acquire] = ()
_next = _FORK.Value("i")


def run(quick: bool = False) -> Result:
    seconds, quiet_count, burst = (1, 5, 10) if quick else (120, 200, 1000)
    with rig.deployment() as deployment:
        node = deployment.node_of("ltca")
        node.serve(workers=2)
        warm_up, before, after = (acquisitions(deployment, quiet_count) for _ in range(3))
        loaded = acquisitions(deployment, RATE * seconds)
        paced = acquisitions(deployment, RATE * seconds // 4)
        gc.freeze()  # or the generator pauses to look through all that it has prepared
        _at_once(warm_up)
        quiet = [timed(acquire) for acquire in before]
        memory = [megabytes(node)]
        latencies, failures = _at_random(loaded)
        memory.append(megabytes(node))
        even = _perform(paced, [number / RATE for number in range(len(paced))])
        quiet += [timed(acquire) for acquire in after]
        gc.unfreeze()
        throughput = {workers: _throughput(deployment, workers, burst) for workers in (1, 2)}
    if not latencies:
        raise SecmaceError("every acquisition failed")
    return {
        "ratio": percentile(latencies, 99) / statistics.median(quiet),
        "p99_ms": percentile(latencies, 99),
        "median_ms": statistics.median(latencies),
        "baseline_ms": statistics.median(quiet),
        "acquisitions": len(loaded),
        "failures": failures + even.count(None),
        "p99_if_evenly_spaced_ms": percentile([ms for ms in even if ms is not None], 99),
        "worker_mb": {"before": memory[0], "after": memory[1]},
        "acquisitions_a_second": {f"{n} workers": rate for n, rate in throughput.items()},
    }


def _at_random(work: Sequence[Acquire]) -> tuple[list[float], int]:
    """Poisson arrivals. Latency counts from when each was due, so queueing shows."""
    rng = random.Random(0)
    results = _perform(work, list(accumulate(rng.expovariate(RATE) for _ in work)))
    latencies = [ms for ms in results if ms is not None]
    return latencies, len(work) - len(latencies)


def _at_once(work: Sequence[Acquire]) -> float:
    """Returns the milliseconds until the last was done."""
    results = _perform(work, [0] * len(work))
    if None in results:
        raise SecmaceError("an acquisition failed")
    return max(filter(None, results))


def _perform(work: Sequence[Acquire], offsets: Sequence[float]) -> list[float | None]:
    """In processes: vehicles that shared an interpreter would wait for one another."""
    global _work
    _work, _next.value = work, 0
    start = time.monotonic() + 1
    due = [start + offset for offset in offsets]
    with ProcessPoolExecutor(_PROCESSES, _FORK) as pool:
        try:
            shares = list(pool.map(_take_turns, [due] * _PROCESSES))
        finally:
            _next.value = len(work)  # so that they stop if this was interrupted
    results = {number: ms for share in shares for number, ms in share.items()}
    return [results[number] for number in range(len(work))]


def _take_turns(due: Sequence[float]) -> dict[int, float | None]:
    results: dict[int, float | None] = {}
    while True:
        with _next.get_lock():
            number, _next.value = _next.value, _next.value + 1
        if number >= len(due):
            return results
        results[number] = _when_due(number, due[number])


def _when_due(number: int, due: float) -> float | None:
    time.sleep(max(0, due - time.monotonic()))
    try:
        _work[number]()
    except SecmaceError:
        return None
    return (time.monotonic() - due) * 1000


def _throughput(deployment: Deployment, workers: int, count: int) -> float:
    """The vehicles run on the same machine, and take their share of it."""
    node = deployment.node_of("ltca")
    node.stop()
    node.serve(workers=workers)
    work = acquisitions(deployment, count)
    return count / _at_once(work) * 1000
