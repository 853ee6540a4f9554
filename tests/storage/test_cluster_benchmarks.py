from contextlib import closing

import pytest

from evaluation.testbed import Node, citus

pytestmark = pytest.mark.skipif(not citus.is_installed(), reason=citus.MISSING)


def test_a_short_mix_of_faults_on_a_cluster_breaks_no_rule(tmp_path):
    with closing(Node(tmp_path)) as node:
        result = node.run("bench", "faults", "--quick", "--citus")["faults"]
    assert result["violations"] == 0 and result["faults"]["worker-crash"] == 1
    assert all(rule["checked"] for rule in result["rules"].values())


def test_an_acquisition_takes_as_many_statements_on_four_workers_as_on_one(tmp_path):
    with closing(Node(tmp_path)) as node:
        found = node.run("bench", "shards", "--quick")["shards"]["by_workers"]
    assert found["4"]["statements"] == pytest.approx(found["1"]["statements"], abs=1)
    assert [each["two_phase_commits"] for each in found.values()] == [0, 0, 0]
