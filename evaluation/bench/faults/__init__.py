"""A seeded mix of faults on real processes under load, and then a check of every rule."""

import json
import random
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from evaluation.bench.faults import checks
from evaluation.bench.faults.injecting import Injector
from evaluation.bench.faults.rules import Verdict
from evaluation.bench.faults.site import Site
from evaluation.bench.faults.traffic import Traffic
from vpki.encoding.files import make_private_directory, write_private

DEFAULT_ACQUISITIONS = 5000
# Every run begins with these, since some rule is checked by each.
_FIRST = ("kill", "frozen-lock-holder", "worker-crash", "restore", "decisions-after-backup")
_FAULTS_A_RUN = 55
_FEWEST_BETWEEN, _MOST_BETWEEN = 10, 1000  # acquisitions from one fault to the next


def run(
    *,
    quick: bool,
    acquisitions: int | None = None,
    seconds: int | None = None,
    seed: int = 0,
    citus: bool = False,
    out: Path | None = None,
) -> dict[str, Any]:
    """Until both `acquisitions` and `seconds` are reached, or the nodes no longer work."""
    wanted = acquisitions or (0 if seconds or quick else DEFAULT_ACQUISITIONS)
    between = min(wanted // (_FAULTS_A_RUN + 1), _MOST_BETWEEN)
    faults, verdict, began = Counter[str](), Verdict(), time.monotonic()
    if out:
        make_private_directory(out)  # now, and not after an hour's work
    with (
        tempfile.TemporaryDirectory(prefix="secmace-faults-") as folder,
        Site(Path(folder), citus, hurried=quick) as site,
    ):
        site.start()
        if out:
            site.callback(site.save_logs, out)
        with Traffic(site, seed, pause=0.7 if quick else 0) as traffic:

            def say(what: str) -> None:
                minutes, rest = divmod(round(time.monotonic() - began), 60)
                state = f"{traffic.acquisitions:>9,} acquisitions, {verdict.broken} violations"
                print(f"{minutes:>3}:{rest:02} {state}: {what}", file=sys.stderr, flush=True)

            def go_on() -> None:
                goal = min(wanted, between * (faults.total() + 1))
                traffic.go_on_for(max(_FEWEST_BETWEEN, goal - traffic.acquisitions))

            injector = Injector(site, traffic, verdict, seed)
            first = [name for name in _FIRST if name in injector.faults]
            order = _order(first, list(injector.faults), random.Random(seed))
            works = injector.succeeds("the first vehicle", injector.evictions.put_one_on_the_road)
            while works and (works := injector.succeeds("traffic", go_on)):
                enough = traffic.acquisitions >= wanted and faults.total() >= len(first)
                if enough and time.monotonic() - began >= (seconds or 0):
                    break
                say(name := next(order))
                faults[name] += 1
                works = injector.inject(name)
            injector.succeeds("the limits", partial(checks.try_the_limits, site, traffic, verdict))
        say("checking every rule")
        injector.succeeds("checking", partial(checks.check_all, site, traffic, injector, verdict))
        say("done" if works else "stopped, since the nodes did not recover")
    report = {
        "seed": seed,
        "seconds": round(time.monotonic() - began),
        **traffic.counts(),
        "evictions": len(injector.evictions.made),
        "faults": dict(sorted(faults.items())),
        "faults_left_out": site.lacking,
        "slowest_recovery_seconds": round(max(injector.recoveries, default=0), 1),
        **verdict.report(),
    }
    if out:
        write_private(out / "report.json", json.dumps(report, indent=2).encode())
    return report


def _order(first: list[str], names: list[str], chance: random.Random) -> Iterator[str]:
    """Every fault once, before any comes again."""
    yield from first
    others = [name for name in names if name not in first]
    yield from chance.sample(others, len(others))
    while True:
        yield from chance.sample(names, len(names))
