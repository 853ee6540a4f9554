"""The benchmarks at toy sizes. Each checks its own answers; no test looks at a time."""

import pytest

from evaluation.bench import measure
from evaluation.bench.measure import alternate
from evaluation.percentiles import percentile
from evaluation.testbed import Node
from vpki.errors import SecmaceError


@pytest.fixture(scope="module")
def node(tmp_path_factory):
    node = Node(tmp_path_factory.mktemp("bench"))
    yield node
    node.close()


@pytest.mark.parametrize(
    "name",
    [
        "issue-100",
        "acquire-10",
        "crl-100k",
        "resolve-scaling",
        "storage",
        *(
            pytest.param(name, marks=pytest.mark.long)
            for name in ("verify-message", "crl-pieces", "etsi-ticket", "month-of-stock")
        ),
    ],
)
def test_a_benchmark_gives_its_ratio(node, name):
    results = node.run("bench", name, "--quick")
    assert list(results) == [name]
    assert results[name]["ratio"] > 0
    assert results[name]["quick"] is True


@pytest.mark.long
def test_the_socket_is_measured_against_both_its_targets(node):
    result = node.run("bench", "socket", "--quick")["socket"]
    sign, verify = result["sign"], result["verify_v"]
    assert sign["verified_each_second"] > 0
    late = sign["busy_p99_ms"] / sign["quiet_median_ms"]
    assert result["ratio"] == max(verify["in_batches"] / 2, late / 5)


@pytest.mark.long
def test_linking_succeeds_against_a_plain_fetch(node):
    result = node.run("bench", "linking", "--quick")["linking"]
    assert result["plain_fetch"]["points_above_chance"] > 0
    assert all(result[mode]["links"] > 0 for mode in ("fetch_with_spread", "run"))
    assert result["filling_a_long_stock"]["links"] > 0
    assert {"pca_by_place", "ltca_by_place"} < set(result["archive"])


@pytest.mark.long
def test_another_commit_is_installed_and_compared(node):
    result = node.run("bench", "server-cpu", "month-of-stock", "--quick", "--against", "0242dc8")
    day = result["server-cpu"]["day_of_stock"]
    assert day["ratio"] == day["ours"] / day["theirs"]
    assert "no such benchmark" in result["month-of-stock"]["compared"]


def test_a_commit_that_does_not_exist_is_refused(node):
    with pytest.raises(SecmaceError, match="cannot take '--help' from the git history"):
        node.run("bench", "load", "--against=--help")


def test_load_has_no_failure(node):
    result = node.run("bench", "load", "--quick")["load"]
    assert (result["acquisitions"], result["failures"]) == (63, 0)
    assert result["ratio"] == result["p99_ms"] / result["baseline_ms"]


def test_ocsp_is_measured_against_openssl_or_says_that_it_is_absent(node):
    result = node.run("bench", "ocsp-500", "--quick")["ocsp-500"]
    if "peers" in result:
        assert (result["ratio"], result["peers"]) == (None, {"openssl": "absent"})
    else:
        assert result["ratio"] == result["ms"] / result["baseline_ms"]


def test_an_unknown_benchmark_is_refused_before_any_runs(node):
    with pytest.raises(SecmaceError, match="no benchmark 'fast'"):
        node.run("bench", "load", "fast")


def test_trials_take_turns_and_the_warm_up_does_not_count():
    order, values = [], iter([900, 900, 1, 10, 3, 30, 2, 20])

    def trial(name):
        return lambda: order.append(name) or next(values)

    assert alternate({"a": trial("a"), "b": trial("b")}, 3, warm_up=1) == {"a": 2, "b": 20}
    assert order == ["a", "b"] * 4


def test_stolen_time_is_a_share_of_the_time_that_was_wanted(monkeypatch):
    readings = iter(["cpu 10 0 5 900 7 0 0 3 0 0", "cpu 70 10 15 5000 70 4 6 13 0 0"])
    monkeypatch.setattr(measure.Path, "read_text", lambda _: next(readings))
    assert measure.watching_the_host(lambda: {"ratio": 1}) == {"ratio": 1, "cpu_stolen_percent": 10}


def test_a_percentile_is_a_value_that_was_measured():
    assert percentile(range(200, 0, -1), 99) == 198
    assert percentile([7], 99) == 7
