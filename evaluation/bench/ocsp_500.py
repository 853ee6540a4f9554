"""One OCSP request for 500 pseudonyms, with a nonce, against OpenSSL's responder."""

import shutil
import subprocess

from evaluation.bench import rig
from evaluation.bench.measure import Result
from evaluation.bench.probe import probe
from vpki.policy import Policy

COUNT = 500


def run(quick: bool = False) -> Result:
    # OpenSSL's responder listens on every address, so it gets a network with only loopback.
    isolate = ["unshare", "--map-root-user", "--net"]
    usable = (
        shutil.which("openssl")
        and shutil.which("unshare")
        and subprocess.run([*isolate, "true"], capture_output=True).returncode == 0
    )
    with rig.deployment(policy=Policy(pseudonym_lifetime=6)) as deployment:
        deployment.offer_publicly("pca")
        node = deployment.node_of("pca")
        with probe(node, "status.Status", COUNT, under=isolate if usable else []) as call:
            medians = call("measure", 3 if quick else 200, bool(usable))
    if not usable:
        return {"ratio": None, "ms": medians["secmace"], "peers": {"openssl": "absent"}}
    return {
        "ratio": medians["secmace"] / medians["openssl"],
        "ms": medians["secmace"],
        "baseline_ms": medians["openssl"],
    }
