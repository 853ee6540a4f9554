"""Requests that Schemathesis makes from each authority's own description, valid and not."""

import os
import subprocess
import sys

import pytest

from tests.production.rig import scrape

SCHEMATHESIS = """
import schemathesis, schemathesis.cli
schemathesis.serializer.alias("application/ocsp-request", "application/octet-stream")
schemathesis.cli.schemathesis()
"""


@pytest.fixture(scope="module")
def metrics(single):
    return single.nodes["node"].serve("--metrics", "127.0.0.1:0")["metrics"]


@pytest.mark.parametrize("name", ["ltca", "pca", "ra"])
def test_no_request_gets_a_server_error(single, metrics, name, tmp_path):
    done = subprocess.run(
        [
            *(sys.executable, "-c", SCHEMATHESIS),
            *("run", f"{single.urls[name]}/v1/openapi.json", "--tls-verify=false", "--seed=1"),
            *("--max-examples", os.environ.get("FUZZ_EXAMPLES", "8"), "--mode=all"),
            *("--phases=fuzzing", "--generation-database=none", "--request-timeout=60"),
            "--suppress-health-check=all",
            "--checks=not_a_server_error,status_code_conformance,response_schema_conformance",
        ],
        cwd=tmp_path,
        # Or it would load the system's roots for each request, although it verifies nothing.
        env={**os.environ, "NO_PROXY": "127.0.0.1", "SSL_CERT_FILE": os.devnull},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    figures = scrape(metrics)
    answered = {key[2:] for key in figures if key[:2] == ("secmace_requests_total", name)}
    assert {"200", "400"} <= {status for _, status in answered}
    assert [answer for answer in answered if answer[1] >= "500"] == []
