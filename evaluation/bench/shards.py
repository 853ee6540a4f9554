"""The databases' work for one acquisition on Citus, with four workers against one."""

from contextlib import ExitStack
from pathlib import Path
from statistics import median

from evaluation.bench import rig
from evaluation.bench.measure import Result
from evaluation.bench.probe import probe
from evaluation.testbed import citus

_AT_ONCE = 20
_BACKENDS = "SELECT pid FROM pg_stat_activity WHERE backend_type = 'client backend' AND datname = "
# Without what Citus's maintenance daemon asks every few seconds, and this query itself.
_STATEMENTS = """
SELECT COALESCE(sum(calls), 0), COALESCE(sum(calls) FILTER (WHERE query ~ 'PREPARE TRANS'), 0)
FROM pg_stat_statements JOIN pg_database ON oid = dbid
WHERE query !~ 'pg_stat_|pg_prepared_xacts|wait_edges|blocked_processes|active_transactions'
AND datname = """


def run(quick: bool = False) -> Result:
    if not citus.is_installed():
        return {"ratio": None, "peers": {"citus": "absent"}}
    with ExitStack() as stack:
        cluster, nodes = stack.enter_context(citus.Citus(workers=4)), {}
        for server in (cluster, *cluster.workers):
            server.query("CREATE EXTENSION pg_stat_statements")
        for workers in (0, 1, 2, 4):
            url = cluster.new_database(f"on{workers}", workers)
            node = stack.enter_context(rig.deployment(settings={"DATABASE_URL": url})).node_of(
                "pca"
            )
            if workers:
                node.run("distribute")
            node.end_shell()
            nodes[workers] = stack.enter_context(probe(node, "issuing.Acquiring", _AT_ONCE))
        rounds: dict[int, list[list[float]]] = {workers: [] for workers in nodes}
        for _ in range(2 if quick else 20):
            for workers, call in nodes.items():
                before = _work(cluster, f"on{workers}")
                call("acquire")
                after = _work(cluster, f"on{workers}")
                rounds[workers].append(
                    [(b - a) / _AT_ONCE for a, b in zip(before, after, strict=True)]
                )
    figures = {
        workers: {
            "database_cpu_ms": median(each[0] for each in found),
            "statements": median(each[1] for each in found),
            "two_phase_commits": sum(each[2] for each in found) * _AT_ONCE,
        }
        for workers, found in rounds.items()
    }
    return {
        "ratio": max(figures[4][n] / figures[1][n] for n in ("database_cpu_ms", "statements")),
        "not_distributed": figures.pop(0),
        "by_workers": {str(workers): each for workers, each in figures.items()},
    }


def _work(cluster: citus.Citus, database: str) -> tuple[float, int, int]:
    """So far, on all servers: the CPU of the database's backends, statements, and prepares."""
    nanoseconds = statements = prepares = 0
    for server in (cluster, *cluster.workers):
        for (pid,) in server.query(f"{_BACKENDS}'{database}'"):
            nanoseconds += int(Path(f"/proc/{pid}/schedstat").read_text().split()[0])
        [(calls, prepared)] = server.query(f"{_STATEMENTS}'{database}'")
        statements, prepares = statements + int(calls), prepares + int(prepared)
    return nanoseconds / 1e6, statements, prepares
