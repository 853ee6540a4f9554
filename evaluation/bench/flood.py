"""Honest vehicles' latency under 1,000 bogus requests a second, beside that of a quiet server."""

import statistics
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

from authority.cores import cores
from evaluation.bench import rig
from evaluation.bench.bogus import Tally, flooding
from evaluation.bench.fleet import acquisitions
from evaluation.bench.measure import Result, timed
from evaluation.percentiles import percentile
from evaluation.testbed import Deployment
from obu import Obu
from vpki.errors import Code, SecmaceError
from vpki.transport import HttpsTransport

RATE = 1000
_PAUSE = 0.05  # between one honest acquisition and the next
_PROBES = 21  # in a row, over longer than workers take to learn of a new mode


@dataclass
class _Samples:
    milliseconds: list[float] = field(default_factory=list)
    failures: int = 0

    def take(self, ready: list[Callable[[], None]], seconds: float) -> None:
        """A ticket and 10 pseudonyms each, one after another. Nothing is tried twice."""
        end = time.monotonic() + seconds
        while time.monotonic() < end:
            self.milliseconds.append(timed(lambda: self._try(ready.pop())))
            time.sleep(_PAUSE)

    def _try(self, acquire: Callable[[], None]) -> None:
        try:
            acquire()
        except SecmaceError:
            self.failures += 1


def run(quick: bool = False) -> Result:
    rounds, seconds = (1, 0.5) if quick else (3, 3.0)
    with rig.deployment() as deployment:
        deployment.serve(workers=min(cores(), 2 if quick else 8))
        ready = acquisitions(deployment, int(6 * rounds * (seconds / _PAUSE + 1)) + 8)
        for _ in range(8):
            ready.pop()()
        measure = partial(_measure, deployment, ready, rounds, seconds)
        _switch(deployment, "on")
        on, handshakes = measure(reuse=True), measure(reuse=False)
        _switch(deployment, "off")
        off = measure(reuse=True)  # though the server now leaves no connection open
    return {
        "ratio": on["ratio"],
        "bogus_wanted_per_second": RATE,
        "puzzle_on": on,
        "puzzle_on_and_a_handshake_for_each_bogus_request": handshakes,
        "puzzle_off": off,
    }


def _switch(deployment: Deployment, mode: str) -> None:
    deployment.node_of("ltca").run("puzzle", mode)
    url, transport = deployment.urls["pca"], HttpsTransport()
    deadline, agreed = time.monotonic() + 60, 0
    while agreed < _PROBES:  # which worker answers is a matter of chance
        if time.monotonic() > deadline:
            raise SecmaceError(f"the workers did not all switch the puzzle {mode}")
        time.sleep(0.1)
        status = transport.request("POST", f"{url}/v1/pseudonyms", issuers=None).status
        agreed = agreed + 1 if (status == Code.PUZZLE_REQUIRED.status) == (mode == "on") else 0


def _measure(
    deployment: Deployment,
    ready: list[Callable[[], None]],
    rounds: int,
    seconds: float,
    *,
    reuse: bool,
) -> Result:
    root = deployment.root_certificate.read_bytes()
    directory = Obu.create(None, root, deployment.urls["ltca"]).directory()
    ltca, pca = directory.find("ltca"), directory.find("pca")
    quiet, flooded, tallies = _Samples(), _Samples(), list[Tally]()
    for _ in range(rounds):  # in turns, so that the machine's drift falls on both
        quiet.take(ready, seconds)
        with flooding(deployment, ltca, pca, RATE, reuse=reuse) as tally:
            time.sleep(seconds / 3)  # for queues to build, if they will
            flooded.take(ready, seconds)
        tallies += tally
        time.sleep(seconds / 3)
    elapsed = sum(tally.seconds for tally in tallies)
    answers = sum((Counter(tally.answers) for tally in tallies), Counter[int]())
    if answers[200]:
        raise SecmaceError("a bogus request was granted")
    baseline, median = (statistics.median(each.milliseconds) for each in (quiet, flooded))
    return {
        "ratio": median / baseline,
        "ms": median,
        "p95_ms": percentile(flooded.milliseconds, 95),
        "baseline_ms": baseline,
        "acquisitions_in_the_flood": len(flooded.milliseconds),
        "failures": quiet.failures + flooded.failures,
        "bogus_sent_per_second": sum(tally.sent for tally in tallies) / elapsed,
        "bogus_answered_per_second": (answers.total() - answers[0]) / elapsed,
        "bogus_connections_per_second": sum(tally.connections for tally in tallies) / elapsed,
        "bogus_answers_by_status": {str(status): n for status, n in answers.items() if status},
    }
