"""The servers' CPU for a ticket and ten pseudonyms, and for a day's stock.

`--against` runs this file on another commit too. So it uses only what the releases have, and as a
program it takes one turn for each line of its input.
"""

import json
import secrets
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from evaluation.bench import rig
from evaluation.bench.fleet import acquisitions
from evaluation.bench.workers import cpu_ms
from obu import Obu, Period
from vpki.errors import SecmaceError
from vpki.period import DAY

Turn = Callable[[], dict[str, float]]


@contextmanager
def turns(quick: bool) -> Iterator[Turn]:
    count, stock = (10, DAY // 8) if quick else (100, DAY)
    with rig.deployment() as deployment:
        deployment.serve()
        node, root = deployment.node_of("ltca"), deployment.root_certificate.read_bytes()

        def cpu(work: Callable[[], object]) -> float:
            before = cpu_ms(node)
            work()
            if before is None:
                raise SecmaceError("only Linux says how much CPU the servers have used")
            return (cpu_ms(node) or 0) - before

        def turn() -> dict[str, float]:
            singles, unit = (
                acquisitions(deployment, count),
                Obu.create(None, root, deployment.urls["ltca"]),
            )
            unit.enrol(deployment.register("ltca", secrets.token_hex(8)))
            now = int(time.time())
            return {
                "acquisition_ms": cpu(lambda: [acquire() for acquire in singles]) / count,
                "day_of_stock_ms": cpu(lambda: unit.fetch(Period(now, now + stock))),
            }

        turn()  # to warm up
        yield turn


def run(quick: bool = False) -> dict[str, object]:
    with turns(quick) as turn:
        taken = [turn() for _ in range(1 if quick else 10)]
    return {name: sum(each[name] for each in taken) / len(taken) for name in taken[0]}


if __name__ == "__main__":
    with turns("--quick" in sys.argv) as take_turn:
        print("{}", flush=True)
        for _ in sys.stdin:
            print(json.dumps(take_turn()), flush=True)
