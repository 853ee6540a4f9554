"""Build and publish a CRL of 100,000 entries from the database, against the bare builder."""

import time
from contextlib import ExitStack
from functools import partial

from evaluation.bench import rig
from evaluation.bench.measure import Result, Trial, alternate, timed
from evaluation.bench.probe import probe
from evaluation.testbed import Deployment
from vpki.directory import read_directory
from vpki.directory.trust import Trust, load_root
from vpki.period import CLOCK_SKEW
from vpki.protocol.calls import call, fetch_directory
from vpki.transport import HttpsTransport


def run(quick: bool = False) -> Result:
    count, rounds = (500, 1) if quick else (100_000, 9)
    with ExitStack() as stack:
        trials: dict[str, Trial] = {}
        for engine, postgres in stack.enter_context(rig.databases()).items():
            # No scheduled CRL may be built while the fetch is timed.
            settings = {"SECMACE_CRL_INTERVAL": "3600"}
            deployment = stack.enter_context(rig.deployment(postgres=postgres, settings=settings))
            inside = stack.enter_context(probe(deployment.node_of("pca"), "crls.Crls", count))
            trials[engine] = partial(inside, "publish")
        engines = list(trials)
        medians = alternate({**trials, "bare": partial(inside, "bare")}, rounds, warm_up=1)
        cold_ms = inside("publish_cold")
        fetch_ms, size = _fetch(deployment, rounds)
    return {
        "ratio": max(medians[engine] for engine in engines) / medians["bare"],
        "ms": {engine: medians[engine] for engine in engines},
        "baseline_ms": medians["bare"],
        "first_of_a_process_ms": cold_ms,
        "entries": count,
        "fetch_ms": fetch_ms,
        "bytes": size,
    }


def _fetch(deployment: Deployment, rounds: int) -> tuple[float, int]:
    deployment.serve()
    transport, now = HttpsTransport(), int(time.time())
    trust = Trust(load_root(deployment.root_certificate.read_bytes()))
    token = fetch_directory(transport, deployment.urls["pca"])
    pca = read_directory(token, trust, now, CLOCK_SKEW)[0].find("pca")
    fetch = partial(call, transport, pca, "/v1/crl", now)
    return alternate({"fetch": lambda: timed(fetch)}, rounds)["fetch"], len(fetch().body)
