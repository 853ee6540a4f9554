"""`secmace-obu run --socket`, from this process: verifying in batches, and signing meanwhile.

The unit has its store on disk and holds 100,000 revocations. Its neighbours send CAMs, of which
one in ten carries its certificate. The traffic during the signing comes from a third process.
"""

import os
import statistics
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from itertools import cycle, islice
from pathlib import Path

from evaluation.bench import rig
from evaluation.bench.measure import Result, alternate, bare_verifies, timed
from evaluation.bench.probe import probe
from evaluation.bench.radio_stack import RadioStack, batch_of
from evaluation.percentiles import percentile
from evaluation.testbed import AuthorityPlan, Deployment
from evaluation.testbed.node import end_process
from evaluation.testbed.waiting import wait_for
from obu import Obu, Period
from vpki.x509.identity import Role

TARGETS = {"verify": 2, "sign": 5}
_RATE, _BATCH, _NEIGHBOURS = 2000, 20, 200  # a batch each 10 ms
_BETWEEN_SIGNATURES = 0.0037  # out of step with the batches
_AUTHORITIES = (
    AuthorityPlan("ltca", Role.LTCA, "home"),
    AuthorityPlan("pca", Role.PCA, "home", "ieee1609dot2"),
)


def run(quick: bool = False) -> Result:
    revoked, rounds, turns, signatures = (200, 5, 1, 20) if quick else (100_000, 500, 10, 300)
    with rig.deployment(_AUTHORITIES) as deployment:
        node = deployment.node_of("pca")
        with probe(node, "revoked.Revoked") as inside:
            inside("issue", "pca", 20, _NEIGHBOURS // 20)
            inside("fill", "pca", revoked)
            inside("publish", "pca")
            first = inside("messages", "pca", list(range(_NEIGHBOURS)), True)
            heard = [
                inside("messages", "pca", [n % _NEIGHBOURS], n % 10 == n // _NEIGHBOURS)[0]
                for n in range(10 * _NEIGHBOURS)
            ]
        deployment.serve()
        batches = [batch_of(heard[n : n + _BATCH]) for n in range(0, len(heard), _BATCH)]
        with _running_unit(deployment) as path, closing(RadioStack(path)) as stack:
            stack.verify(batch_of(first), _NEIGHBOURS)
            costs = _verifying(stack, batches, heard, rounds)
            quiet, busy, rates = list[float](), list[float](), []
            with probe(node, "traffic.Traffic", path, _BATCH, _RATE) as air:
                air("load", [each.hex() for each in batches])
                for _ in range(turns):
                    quiet += _signing(stack, signatures)
                    air("start")
                    busy += _signing(stack, signatures)
                    rates.append(air("stop"))
    bare, median, rate = costs["bare"], statistics.median(quiet), statistics.mean(rates)
    found = {"verify": costs["batch"] / bare, "sign": percentile(busy, 99) / median}
    return {
        "ratio": max(found[name] / target for name, target in TARGETS.items()),
        "verify_v": {
            "in_batches": found["verify"],
            "one_by_one": costs["single"] / bare,
            "target": TARGETS["verify"],
        },
        "sign": {
            "busy_p99_over_quiet_median": found["sign"],
            "target": TARGETS["sign"],
            "quiet_median_ms": median,
            "quiet_p99_ms": percentile(quiet, 99),
            "busy_median_ms": statistics.median(busy),
            "busy_p99_ms": percentile(busy, 99),
            "verified_each_second": rate,
        },
        "baseline_ms": bare / _BATCH,
        "batch": _BATCH,
        "revoked": revoked,
    }


@contextmanager
def _running_unit(deployment: Deployment) -> Iterator[str]:
    home, now = deployment.folder / "unit", int(time.time())
    root, node = deployment.root_certificate.read_bytes(), deployment.node_of("pca")
    with Obu.create(home, root, deployment.urls["ltca"]) as unit:
        unit.enrol(deployment.register("ltca", "MEASURED"))
        unit.fetch(Period(now, now + 1800))
        unit.update_crls()
        unit.update_crls(pieces=True)
    with tempfile.TemporaryDirectory() as folder:  # a socket's path must be short
        path = Path(folder, "socket")
        process = node.spawn("obu", "run", "--home", home, "--stock", 0, "--socket", path)
        try:
            wait_for(lambda: path.exists() and path.stat().st_mode & 0o777 == 0o660, "the socket")
            yield str(path)
        finally:
            end_process(process)


def _verifying(
    stack: RadioStack, batches: list[bytes], heard: list[str], rounds: int
) -> dict[str, float]:
    together, alone = cycle(batches), cycle(map(bytes.fromhex, heard))

    def one_by_one() -> None:
        for message in islice(alone, _BATCH):
            stack.verify_one(message)

    trials = {
        "bare": lambda: bare_verifies(_BATCH),
        "batch": lambda: timed(lambda: stack.verify(next(together), _BATCH)),
        "single": lambda: timed(one_by_one),
    }
    return alternate(trials, rounds)


def _signing(stack: RadioStack, count: int) -> list[float]:
    payload, taken = os.urandom(200), []
    for _ in range(count):
        time.sleep(_BETWEEN_SIGNATURES)
        taken.append(timed(lambda: stack.sign(payload)))
    return taken
