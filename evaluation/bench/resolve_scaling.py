"""Resolve and evict with 5,000,000 pseudonyms stored, or more, against the same with 10,000."""

from contextlib import ExitStack
from functools import partial

from evaluation.bench import rig
from evaluation.bench.measure import Result, Trial, alternate
from evaluation.bench.probe import probe
from evaluation.testbed import AuthorityPlan
from vpki.x509.identity import Role

_AUTHORITIES = (
    *rig.ONE_DOMAIN,
    AuthorityPlan("ltca-abroad", Role.LTCA, "abroad"),
    AuthorityPlan("pca-abroad", Role.PCA, "abroad"),
    AuthorityPlan("ra", Role.RA, "home"),
)
_CASES = ("at_home", "across_domains", "from_the_archive")
_WORK = (*_CASES, "issue_10", "unknown_serial")


def run(quick: bool = False, pseudonyms: int | None = None) -> Result:
    sizes = {"small": 100, "large": 1000} if quick else {"small": 10_000, "large": 5_000_000}
    sizes["large"] = max(pseudonyms or sizes["large"], sizes["small"])
    with ExitStack() as stack:
        engine, postgres = stack.enter_context(rig.databases()).popitem()
        trials: dict[str, Trial] = {}
        for size, count in sizes.items():
            deployment = stack.enter_context(rig.deployment(_AUTHORITIES, postgres=postgres))
            call = stack.enter_context(probe(deployment.node_of("ra"), "resolving.Resolving"))
            stored = call("fill", count, 4 if quick else 60)
            deployment.serve()
            trials |= {f"{work} {size}": partial(call, work) for work in _WORK}
        medians = alternate(trials, 1 if quick else 40, warm_up=0 if quick else 3)
    ratios = {work: medians[f"{work} large"] / medians[f"{work} small"] for work in _WORK}
    return {
        "ratio": max(ratios[work] for work in _CASES),
        **{
            work: {
                "ratio": ratios[work],
                "ms": medians[f"{work} large"],
                "baseline_ms": medians[f"{work} small"],
            }
            for work in _WORK
        },
        "database": engine,
        **stored,
    }
