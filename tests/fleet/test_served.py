"""The management API on a real node with PostgreSQL: in parallel, fuzzed, and restored."""

import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from types import SimpleNamespace
from urllib.error import HTTPError
from urllib.request import Request

import pytest

from evaluation.testbed import Deployment, Node
from tests.production.rig import AUTHORITIES, DOMAINS, new_unit, plain_http

SETTINGS = {"SECMACE_BACKUP_PASSPHRASE": "a long phrase for the backup"}


def call(url, token, body=None, key=None):
    headers = {"Authorization": f"Bearer {token}", **({"Idempotency-Key": key} if key else {})}
    try:
        answer = plain_http.open(
            Request(url, body and json.dumps(body).encode(), headers), timeout=60
        )
    except HTTPError as error:
        answer = error
    with answer:
        return answer.status, json.load(answer)


@pytest.fixture(scope="module")
def site(tmp_path_factory, postgres):
    folder, settings = tmp_path_factory.mktemp("api"), {"DATABASE_URL": postgres.new_database()}
    with Deployment(
        folder, DOMAINS, AUTHORITIES, environment=lambda _: SETTINGS | settings
    ) as made:
        made.create()
        node = made.nodes["node"]
        tokens = {
            at: node.run("service_token", "add", at, role, at)["token"]
            for at, role in (("ltca", "ltca-operator"), ("ra", "ra-analyst"))
        }
        url = node.serve("--console", "127.0.0.1:0", workers=2)["console"] + "api/v1"
        yield SimpleNamespace(deployment=made, node=node, url=url, tokens=tokens)


def test_parallel_repeats_register_once_and_all_get_the_working_token(site):
    url, token = f"{site.url}/ltca/vehicles", site.tokens["ltca"]
    with ThreadPoolExecutor(8) as pool:
        answers = list(
            pool.map(lambda n: call(url, token, {"id": f"P{n // 8}"}, f"{n // 8}"), range(32))
        )
    assert answers == [answers[n - n % 8] for n in range(32)]
    assert {status for status, _ in answers} == {201}
    with new_unit(site.deployment) as unit:
        unit.enrol(answers[-1][1]["enrolment_token"])
    onward = call(f"{url}?limit=3", token)[1]["next"]
    assert [each["enrolment"] for each in call(onward, token)[1]["results"]] == ["valid"]


def test_schemathesis_finds_no_fault(site, tmp_path):
    call(f"{site.url}/ltca/vehicles", site.tokens["ltca"], {"id": "1"})
    # Without real names in the paths, it would meet only 403 and 404.
    settings = '[parameters]\n"path.ltca" = "ltca"\n"path.ra" = "ra"\n"path.id" = "1"\n'
    for at, token in site.tokens.items():
        settings += f'[[operations]]\ninclude-path-regex = "^/.{at}./"\n'
        settings += f'headers = {{ Authorization = "Bearer {token}" }}\n'
    (tmp_path / "schemathesis.toml").write_text(settings)
    checks = "not_a_server_error status_code_conformance content_type_conformance"
    done = subprocess.run(
        [
            *(sys.executable, "-c", "import schemathesis.cli as c; c.schemathesis()"),
            *("run", f"{site.url}/openapi.json", "--seed=1", "--mode=all"),
            *(
                "--max-examples",
                os.environ.get("FUZZ_EXAMPLES", "5"),
                f"--phases={os.environ.get('FUZZ_PHASES', 'fuzzing')}",
            ),
            *("--generation-database=none", "--request-timeout=60", "--suppress-health-check=all"),
            *("--checks", ",".join([*checks.split(), "response_schema_conformance"])),
        ],
        cwd=tmp_path,
        env={**os.environ, "NO_PROXY": "127.0.0.1"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert all(each["used_at"] for each in site.node.run("service_token", "list")["tokens"])


def test_a_restore_pauses_tokens_and_a_repeat_then_gets_one_that_is_not_void(site, tmp_path):
    run, token = site.node.run, site.tokens["ltca"]
    leaked = run("service_token", "add", "leaked", "ltca-operator", "ltca")["token"]
    asked = token, {"id": "R", "fleet": "Vans"}, "r"
    first = call(f"{site.url}/ltca/vehicles", *asked)[1]
    run("backup", tmp_path / "backup")
    run("service_token", "revoke", "leaked")
    with closing(Node(tmp_path / "restored", SETTINGS)) as node:
        assert "leaked" in node.run("restore", tmp_path / "backup")["paused_service_tokens"]
        node.run("service_token", "resume", "ltca")
        site.node.stop()  # the restored node takes its ports, so this test comes last
        url = node.serve("--console", "127.0.0.1:0")["console"] + "api/v1/ltca/vehicles"
        assert "is paused" in call(url, leaked)[1]["detail"]
        status, again = call(url, *asked)
        assert (status, again["fleet"]) == (201, "Vans") and again != first
        assert "leaked" in node.run("reopen")["resumed_service_tokens"]
        with new_unit(site.deployment) as unit:
            unit.enrol(again["enrolment_token"])
