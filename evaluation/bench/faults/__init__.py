"""A seeded mix of faults on real processes under load, and then a check of every rule."""

import random
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path
from typing import Any

from evaluation.bench.faults import checks
from evaluation.bench.faults.injecting import Injector
from evaluation.bench.faults.site import Site
from evaluation.bench.faults.traffic import Traffic

DEFAULT_ACQUISITIONS = 5000
_QUICK = ("kill", "database-crash", "worker-crash", "restore", "wrong-database")


def run(
    *,
    quick: bool,
    acquisitions: int | None = None,
    seconds: int | None = None,
    seed: int = 0,
    citus: bool = False,
) -> dict[str, Any]:
    """Until both `acquisitions` and `seconds` are reached."""
    wanted = acquisitions or (0 if seconds or quick else DEFAULT_ACQUISITIONS)
    chance, faults, began = random.Random(seed), Counter[str](), time.monotonic()
    with (
        tempfile.TemporaryDirectory(prefix="secmace-faults-") as folder,
        Site(Path(folder), citus) as site,
    ):
        site.start()
        with Traffic(site, seed) as traffic:
            injector = Injector(site, traffic, chance)
            waiting = [name for name in _QUICK if name in injector.faults] if quick else []
            while (
                traffic.acquisitions < wanted
                or time.monotonic() - began < (seconds or 0)
                or (quick and waiting)
            ):
                # Every fault once, in a random order, before any comes again.
                waiting = waiting or chance.sample(list(injector.faults), len(injector.faults))
                traffic.go_on_for(10 if quick else max(50, min(wanted // 60, 1000)))
                name = waiting.pop()
                print(f"{traffic.acquisitions:>9,} acquisitions, then {name}", file=sys.stderr)
                injector.inject(name)
                faults[name] += 1
            injector.finish()
        rules = checks.check_all(site, traffic, injector)
    return {
        "seed": seed,
        "seconds": round(time.monotonic() - began),
        **traffic.counts(),
        "evictions": len(injector.evictions),
        "faults": dict(sorted(faults.items())),
        "faults_left_out": site.lacking,
        "slowest_recovery_seconds": round(max(injector.recoveries, default=0), 1),
        "rules": {name: rule._asdict() for name, rule in rules.items()},
        "violations": sum(rule.broken for rule in rules.values()),
    }
