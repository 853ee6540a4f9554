import json
from dataclasses import replace

import pytest
from django.core.management import CommandError, call_command

from evaluation.replay import command, running
from evaluation.replay.driver import Sample
from evaluation.replay.summary import measure, summary_text
from vpki.policy import KINDS

OPTIONS = ("--gamma", "120", "--tau", "30", "--from", "20")


@pytest.fixture
def trace(tmp_path, capsys):
    path = tmp_path / "synthetic.csv"
    sizes = "--trips", "20", "--duration", "200", "--mean-trip", "50", "--repeat-share", "0.8"
    call_command("synthetic_trace", path, *sizes)
    capsys.readouterr()
    return path


@pytest.mark.parametrize("kind", KINDS)
def test_replay_gets_what_plan_counts(kind, trace, tmp_path, capsys, monkeypatch):
    monkeypatch.setenv("DATABASE_URL", "not a database, and not used")
    monkeypatch.setattr(running, "_PER_PROCESS", 5 if kind == "P3" else 100)
    call_command("plan", trace, "--policy", kind, *OPTIONS, "--json")
    planned, report = json.loads(capsys.readouterr().out), tmp_path / "replay.html"
    arguments = "--policy", kind, "--speed", "40", "--json", "--html", report
    call_command("replay", trace, *OPTIONS, *arguments)
    printed = capsys.readouterr()
    result = json.loads(printed.out)
    for key in ("trips", "requests", "pseudonyms"):
        assert result[key] == planned[key]
    assert (result["failures"], result["speed"]) == (0, 30)
    assert result["vehicles"] < result["trips"]
    assert "Speed 30 is the nearest to 40" in printed.err
    assert "<svg" in report.read_text()


def test_failures_are_counted_by_cause_and_fail_the_command(trace, capsys, monkeypatch):
    def first_twice(trips, policy, scheduled=command.acquisitions):
        first = next(scheduled(trips, policy))
        return [first, replace(first, due=first.due + 1)]

    monkeypatch.setattr(command, "acquisitions", first_twice)
    with pytest.raises(CommandError, match="1 of 2 requests failed"):
        call_command("replay", trace, "--speed", "60")
    assert "1 overlap: this vehicle already has a ticket" in capsys.readouterr().out


def test_latency_is_of_the_successes_and_late_ones_are_pointed_out():
    samples = [Sample(0, ms / 1000, 2) for ms in (*range(1, 100), 45_050)]
    figures = measure([*samples, Sample(0, 99, 0, "Unreachable", "no answer")])
    assert figures["latency_ms"] == {"mean": 500, "p50": 50, "p99": 99, "max": 45_050}
    assert (figures["requests"], figures["pseudonyms"], figures["overdue"]) == (101, 200, 1)
    text = summary_text({"trips": 9, "vehicles": 9, "left_out": 3, **figures})
    assert "3 unfinished" in text
    assert "1 came more than 30 s late" in text


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--speed", "0"], "not a speed"),
        (["--speed", "nan"], "not a speed"),
        (["--tau", "70"], "70 does not divide 600"),
        (["--tau", "0"], "lifetime must be 1 to"),
        (["--from", "9999"], "no .*trip"),
    ],
)
def test_bad_options_are_refused_by_name(trace, arguments, cause):
    with pytest.raises(CommandError, match=cause):
        call_command("replay", trace, *arguments)


def test_a_synthetic_trace_never_replaces_a_file(trace):
    with pytest.raises(CommandError, match="already exists"):
        call_command("synthetic_trace", trace)
