"""At the OBU: a ticket and 10 pseudonyms over two new TLS connections, with every check."""

from evaluation.bench import rig
from evaluation.bench.fleet import acquisitions
from evaluation.bench.measure import Result, alternate, bare_verifies, timed
from evaluation.bench.workers import cpu_ms

_WARM_UP = 10


def run(quick: bool = False) -> Result:
    rounds = 3 if quick else 290
    with rig.deployment() as deployment:
        deployment.serve()
        on_disk = acquisitions(deployment, rounds + _WARM_UP, deployment.folder / "vehicles")
        in_memory = acquisitions(deployment, rounds + _WARM_UP)
        trials = {
            "disk": lambda: timed(on_disk.pop()),
            "memory": lambda: timed(in_memory.pop()),
            "verify": lambda: bare_verifies(100) / 100,
        }
        alternate(trials, _WARM_UP, warm_up=0)
        before = cpu_ms(node := deployment.node_of("ltca"))
        medians = alternate(trials, rounds, warm_up=0)
        after = cpu_ms(node)
    servers = (after - before) / (2 * rounds) if before and after else None
    return {
        "ratio": medians["disk"] / medians["verify"],
        "ms": medians["disk"],
        "baseline_ms": medians["verify"],
        "servers_cpu_v": servers and servers / medians["verify"],
        "with_the_obu_store_in_memory_ms": medians["memory"],
    }
