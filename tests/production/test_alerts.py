"""deploy/prometheus/alerts.yml, judged by promtool."""

import json
import subprocess

import yaml

from authority.monitoring.conditions import KINDS
from tests.production.rig import DEPLOY
from tests.support.programs import require_program

RULES = DEPLOY / "prometheus" / "alerts.yml"
NODE = 'job="nodes",instance="a"'
# What makes an alert fire, and the value at which it must not.
OTHERS = {
    "SecmaceNodeDown": ("up", 0, 1),
    "SecmaceNotReady": ("secmace_ready", 0, 1),
    "SecmaceDatabaseDown": ("secmace_database_up", 0, 1),
    "SecmaceCrlAgeing": ("secmace_crl_age_seconds", 300, 70),
    "SecmaceTaskStalled": ("secmace_task_age_seconds", 100, 20),
    "SecmaceTaskFailing": ("secmace_task_failing", 1, 0),
    "SecmaceCertificateEnding": ("secmace_certificate_expiry_timestamp_seconds", 86400, 10**9),
    "SecmaceCaseWaiting": ('secmace_cases{state="waiting"}', 1, 0),
    "SecmaceFailingRequests": ('secmace_requests_total{status="503"}', "0+60", 0),
}


def case(series, firing):
    """After 20 minutes, so many alerts with a severity fire, of those that `firing` selects."""
    usual = {"secmace_database_up": 1, "secmace_task_interval_seconds": 1} if series else {}
    inputs = []
    for name, value in (usual | series).items():
        metric, _, labels = name.rstrip("}").partition("{")
        values = f"{value}x20" if "+" in str(value) else f"{value}+0x20"
        inputs.append({"series": f"{metric}{{{NODE},{labels}}}", "values": values})
    query = f'ALERTS{{alertstate="firing",severity=~"critical|warning",{firing[0]}}}'
    expected = [{"labels": "{}", "value": firing[1]}]
    check = {"expr": f"count({query}) or vector(0)", "eval_time": "20m", "exp_samples": expected}
    return {"interval": "1m", "input_series": inputs, "promql_expr_test": [check]}


def test_each_condition_and_a_dead_node_raise_an_alert_and_a_healthy_node_none(tmp_path):
    rules = yaml.safe_load(RULES.read_text())["groups"][0]["rules"]
    apart = {rule["alert"] for rule in rules if "secmace_condition" not in rule["expr"]}
    assert apart == {*OTHERS, "SecmaceNoNode"}
    # A failing task has its own metric, with the task's name.
    conditions = [f'secmace_condition{{kind="{kind}"}}' for kind in KINDS if kind != "task"]
    healthy = dict.fromkeys(conditions, 0) | {name: good for name, _, good in OTHERS.values()}
    cases = [case(healthy, ("", 0)), case({}, ('alertname="SecmaceNoNode"', 1))]
    cases += [case(healthy | {name: 1}, ("", 1)) for name in conditions]
    cases += [
        case(healthy | {name: bad}, (f'alertname="{alert}"', 1))
        for alert, (name, bad, _) in OTHERS.items()
    ]
    (tmp_path / "tests.yml").write_text(json.dumps({"rule_files": [str(RULES)], "tests": cases}))
    command = [require_program("promtool"), "test", "rules", tmp_path / "tests.yml"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
