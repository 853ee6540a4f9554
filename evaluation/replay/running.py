"""A throwaway deployment, and the processes that play the vehicles."""

import multiprocessing
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from multiprocessing.connection import Connection, wait
from pathlib import Path
from typing import Any

from tqdm import tqdm

from authority.cores import cores
from evaluation.planning.schedule import Acquisition
from evaluation.replay.driver import Sample, Share, drive
from evaluation.replay.pace import SERVER_SKEW, Pace
from evaluation.testbed import AuthorityPlan, Deployment, DomainPlan
from vpki.encoding.files import read_file
from vpki.errors import SecmaceError
from vpki.x509.identity import Role

_AUTHORITIES = (AuthorityPlan("ltca", Role.LTCA, "city"), AuthorityPlan("pca", Role.PCA, "city"))
_SETTINGS = {"SECMACE_CLOCK_SKEW": str(SERVER_SKEW)}
_PER_IMPORT = 100_000
_PER_PROCESS = 100  # fewer vehicles are not worth starting one


def replay(acquisitions: Sequence[Acquisition], pace: Pace) -> list[Sample]:
    """Enrols the vehicles, then makes each acquisition once, when it is due."""
    vehicles = list(dict.fromkeys(each.vehicle for each in acquisitions))
    with ExitStack() as cleanup:
        folder = Path(cleanup.enter_context(tempfile.TemporaryDirectory(prefix="secmace-replay-")))
        domains = [DomainPlan("city", pace.policy)]
        deployment = Deployment(folder, domains, _AUTHORITIES, environment=lambda _: _SETTINGS)
        cleanup.enter_context(deployment)
        processes = min(cores(), -(-len(vehicles) // _PER_PROCESS))
        pipes = [_start_driver(cleanup) for _ in range(processes)]
        deployment.start(workers=cores())
        tokens = dict(zip(vehicles, _register(deployment, len(vehicles)), strict=True))
        root, url = read_file(deployment.root_certificate), deployment.urls["ltca"]
        shares = {}
        for number, pipe in enumerate(pipes):
            own = {vehicle: tokens[vehicle] for vehicle in vehicles[number::processes]}
            shares[pipe] = Share(root, url, own, [a for a in acquisitions if a.vehicle in own])
            pipe.send(shares[pipe])
        enrolled = _receive({pipe: len(share.tokens) for pipe, share in shares.items()})
        list(
            tqdm(enrolled, "Enrolling", len(vehicles), unit=" vehicles", disable=None, leave=False)
        )

        timeline = pace.timeline(acquisitions[0].due, time.time() + 0.5)
        for pipe in pipes:
            pipe.send(timeline)
        pause = timeline.due(acquisitions[0].due) - time.time()
        title = f"Replaying, after {pause:.0f} s for the P3 grid" if pause > 2 else "Replaying"
        samples = _receive({pipe: len(share.acquisitions) for pipe, share in shares.items()})
        return list(
            tqdm(samples, title, len(acquisitions), unit=" requests", disable=None, leave=False)
        )


def _register(deployment: Deployment, count: int) -> list[str]:
    """Their tokens. The vehicles get numbers, since a trace's names may differ only in case."""
    node, fleet, tokens = deployment.node_of("ltca"), deployment.folder / "fleet.csv", list[str]()
    for start in range(0, count, _PER_IMPORT):
        numbers = range(start, min(start + _PER_IMPORT, count))
        fleet.write_text("vehicle_id\n" + "".join(f"REPLAY-{number}\n" for number in numbers))
        tokens += node.run("import_vehicles", fleet)["tokens"].values()
    node.end_shell()
    return tokens


def _start_driver(cleanup: ExitStack) -> Connection:
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=drive, args=[theirs], daemon=True)
    with theirs:
        process.start()
    cleanup.callback(ours.close)
    cleanup.callback(process.join)
    cleanup.callback(process.terminate)
    return ours


def _receive(expected: dict[Connection, int]) -> Iterator[Any]:
    """So many messages from each pipe, as they come."""
    while waiting := [pipe for pipe, count in expected.items() if count]:
        ready = wait(waiting)
        for pipe in (pipe for pipe in waiting if pipe in ready):
            try:
                message = pipe.recv()
            except EOFError:
                raise SecmaceError("a process that plays the vehicles has died") from None
            if isinstance(message, SecmaceError):
                raise message
            expected[pipe] -= 1
            yield message
