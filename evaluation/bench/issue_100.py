"""A PCA answers a request for 100 pseudonyms: the whole Django stack and the commit, TLS aside."""

from contextlib import ExitStack
from functools import partial

from evaluation.bench import rig
from evaluation.bench.measure import Result, Trial, alternate
from evaluation.bench.peers.cfssl import cfssl
from evaluation.bench.peers.django_ca import django_ca
from evaluation.bench.probe import probe
from evaluation.testbed import AuthorityPlan
from vpki.policy import Policy
from vpki.profile import FORMAT_NAMES
from vpki.x509.identity import Role

COUNT = 100
_AUTHORITIES = (
    AuthorityPlan("ltca", Role.LTCA, "home"),
    *(AuthorityPlan(format, Role.PCA, "home", format) for format in FORMAT_NAMES),
)


def run(quick: bool = False) -> Result:
    policy = Policy(refill_interval=6 * COUNT, pseudonym_lifetime=6)
    with ExitStack() as stack:
        trials: dict[str, Trial] = {}
        cpu: dict[str, Trial] = {}
        for engine, postgres in stack.enter_context(rig.databases()).items():
            made = stack.enter_context(
                rig.deployment(_AUTHORITIES, postgres=postgres, policy=policy)
            )
            call = stack.enter_context(probe(made.node_of("ltca"), "issuing.Issuing"))
            trials |= {f"{f} on {engine}": partial(call, "issue", f, COUNT) for f in FORMAT_NAMES}
            cpu |= {f"{f} on {engine}": partial(call, "cpu_ms", f) for f in FORMAT_NAMES}
        ours = list(trials)
        trials["bare"] = partial(call, "bare", COUNT)
        peers = {"cfssl": cfssl, "django-ca": django_ca}
        for name, start in peers.items():
            if trial := stack.enter_context(start(COUNT)):
                trials[name] = trial
        medians = alternate(trials, 2 if quick else 60)
        cpu_ms = {name: read() for name, read in cpu.items()}
    worst = max(medians[name] for name in ours)
    return {
        "ratio": worst / medians["bare"],
        "ms": {name: medians[name] for name in ours},
        "cpu_ms": cpu_ms,
        "baseline_ms": medians["bare"],
        "peers": {
            name: {"ms": medians[name], "times_slower": medians[name] / worst}
            if name in medians
            else "absent"
            for name in peers
        },
    }
