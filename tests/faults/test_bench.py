import pytest

from evaluation.testbed import Node


@pytest.mark.long
def test_a_short_mix_of_faults_breaks_no_rule_and_checks_each(tmp_path, postgres):
    node = Node(tmp_path)
    try:
        result = node.run("bench", "faults", "--quick")["faults"]
    finally:
        node.close()
    assert result["violations"] == 0 and len(result["faults"]) == 4
    assert result["acquisitions"] >= 40 and result["evictions"] >= 4
    assert all(rule["checked"] for rule in result["rules"].values())
