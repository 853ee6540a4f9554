import json

import pytest

from vpki.errors import SecmaceError


@pytest.fixture
def trace(save):
    return save("vehicle,depart,duration\na,70,700\nb,100,30\na,2000,10\n")


def test_by_default_every_policy_is_compared_and_the_default_leads(plan, trace):
    result = json.loads(plan(trace, "--json"))
    assert len({(row["policy"], row["gamma"], row["tau"]) for row in result["rows"]}) == 3 + 9 + 9
    assert (result["policy"], result["gamma"], result["tau"]) == ("P3", 600, 60)
    assert (result["trips"], result["vehicles"], result["requests"]) == (3, 2, 4)


def test_the_table_shows_the_same_counts(plan, trace):
    lines = [line.split()[:7] for line in plan(trace, "--policy", "p3").splitlines()]
    assert ["P3", "600", "60", "4", "35", "20", "57.1%"] in lines


def test_a_combination_that_no_domain_could_have_is_skipped_with_the_reason(plan, trace):
    result = json.loads(plan(trace, "--gamma", 700, "--tau", 60, "--json"))
    assert [row["policy"] for row in result["rows"]] == ["P1", "P2"]
    assert "must divide a day" in result["skipped"][0]
    with pytest.raises(SecmaceError, match="must divide a day"):
        plan(trace, "--policy", "P3", "--gamma", 700)


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("--policy=P4", "is not P1, P2 or P3"),
        ("--tau=0", "not a whole number from 1 to"),
        ("--request-ms=nan", "milliseconds"),
        ("--from=8:30", "write it as h:m:s"),
    ],
)
def test_a_bad_option_is_explained(plan, trace, capsys, option, message):
    with pytest.raises(SystemExit):
        plan(trace, option)
    assert message in capsys.readouterr().err


def test_a_report_leaves_the_json_alone_on_standard_output(plan, trace, tmp_path):
    assert json.loads(plan(trace, "--json", "--html", tmp_path / "plan.html"))["trips"] == 3
    assert (tmp_path / "plan.html").read_text().startswith("<!doctype html>")


def test_a_report_goes_neither_over_the_trace_nor_nowhere(plan, trace, tmp_path):
    with pytest.raises(SecmaceError, match="overwrite the trace"):
        plan(trace, "--html", trace)
    with pytest.raises(SecmaceError, match="no directory"):
        plan(trace, "--html", tmp_path / "absent" / "plan.html")


def test_stock_is_shown_beside_what_the_trace_costs_without_it(plan, trace, tmp_path):
    options = (trace, "--policy", "P3", "--ticket-bytes", 100_000, "--pseudonym-bytes", 10_000)
    plain, stocked = (json.loads(plan(*options, *more, "--json")) for more in ([], ["--stock"]))
    assert (plain["stock"], stocked["stock"]) == (0, 3600)
    assert stocked["without_stock"] == plain["rows"][0]
    # a holds the intervals up to 6000 s, and b those up to 4200 s, less the first minute each.
    assert (stocked["requests"], stocked["pseudonyms"], stocked["unused"]) == (17, 168, 153)
    assert stocked["stored_bytes"] == 3_380_000
    said = plan(*options, "--stock", "60m", "--html", tmp_path / "plan.html")
    assert "P3 600 60 4 17 20 153 0.8 3.4" in " ".join(said.split())
    assert "What stock costs" in (tmp_path / "plan.html").read_text()


def test_a_long_stock_shows_its_storage_its_crl_its_delay_and_its_freeze(plan, save, monkeypatch):
    options = save("vehicle,depart,duration\na,0,60\n"), "--preset", "offline", "--stock", "28d"
    result = json.loads(plan(*options, "--json"))
    assert (result["stock"], result["simulated_stock"]) == (28 * 86_400,) * 2
    costs = result["stock_costs"]
    assert (costs["tickets"], costs["pseudonyms"]) == (result["requests"], result["pseudonyms"])
    assert (costs["tickets"], costs["crl_bytes"], costs["piece_bytes"]) == (337, 47_180, 18)
    assert costs["policy_change_seconds"] == costs["freeze_seconds"] == 28 * 86_400 + 4 * 3600
    assert "28.2 days" in plan(*options)
    monkeypatch.setattr("evaluation.planning.command._MOST_SIMULATED", 100)
    assert json.loads(plan(*options, "--json"))["stock_costs"] == costs
    assert "too large to follow" in " ".join(plan(*options).split())


def test_a_preset_plans_all_its_stock_unless_told_to_keep_none(plan, trace):
    options = trace, "--preset", "offline", "--json"
    assert json.loads(plan(*options))["stock"] == 30 * 86_400 - 7200
    assert json.loads(plan(*options, "--stock", "0"))["stock"] == 0
