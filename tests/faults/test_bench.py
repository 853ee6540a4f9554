import json

from evaluation.bench.faults.rules import Rule
from evaluation.testbed import Node
from vpki.errors import SecmaceError


def test_a_short_mix_of_faults_breaks_no_rule_and_checks_each(tmp_path, postgres):
    node, saved = Node(tmp_path), tmp_path / "out" / "report.json"
    try:
        result = node.run("bench", "faults", "--quick", "--out", saved.parent)["faults"]
    except SecmaceError as error:
        raise AssertionError(saved.read_text() if saved.exists() else error) from error
    finally:
        node.close()
    assert result == json.loads(saved.read_text()) | {"quick": True}
    assert result["violations"] == 0 and len(result["faults"]) == 4
    assert result["acquisitions"] >= 40 and result["evictions"] >= 4
    assert all(result["rules"][rule]["checked"] for rule in Rule)
