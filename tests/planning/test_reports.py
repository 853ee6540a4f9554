import re

import pytest

from evaluation.reports import replay_report
from evaluation.traces import write_synthetic_trace


def plots_in(html):
    assert not re.search(r"<script|<img|<link|\bsrc=|href=|url\(|\bnan\b", html)
    return re.findall(r'<svg [^>]*aria-label="([^"]*)"', html)


@pytest.fixture
def report(plan, tmp_path):
    def report(trace, options=""):
        plan(trace, "--html", tmp_path / "plan.html", *options.split())
        return (tmp_path / "plan.html").read_text()

    return report


def test_a_plan_is_one_file_with_every_plot(report, tmp_path):
    trace = tmp_path / "<img src>.csv"
    write_synthetic_trace(trace, trips=200, duration=86_400, seed=1)
    html = report(trace)
    assert "&lt;img src&gt;.csv" in html
    assert "mean over 10 minutes" in html  # a whole Γ, or P3's curve would zigzag
    assert plots_in(html) == [
        "Requests a second over the trace",
        "Unused pseudonyms by Γ and τ under P2",
        "Unused pseudonyms by Γ and τ under P3",
        "Pseudonym lifetimes under P1, τ 60 s",
        "Pseudonym lifetimes under P2, Γ 600 s, τ 60 s",
        "Pseudonym lifetimes under P3, Γ 600 s, τ 60 s",
    ]


@pytest.mark.parametrize("depart", [0, 1_800_000_000])
@pytest.mark.parametrize(
    ("options", "plots"),
    [
        ("--policy P1", 4),
        ("--policy P2 --gamma 700 --tau 33", 5),
        ("--policy P3 --gamma 1 --tau 1", 5),
        ("--policy P3 --gamma 86400 --tau 86400", 5),
    ],
)
def test_one_short_trip_can_be_plotted(report, save, depart, options, plots):
    assert len(plots_in(report(save(f"vehicle,depart,duration\na,{depart},1\n"), options))) == plots


def test_a_replay_shows_measured_percentiles_and_keeps_text_as_text():
    summary = {"trace": "<script>", "requests": 1000, "errors": {"<img>": 2}}
    html = replay_report(summary, [(n / 10, float(n)) for n in range(1, 1001)])
    assert re.findall(r"<dd>([^<]*) ms", html) == ["500.0", "900.0", "990.0", "1,000.0"]
    assert "<td>errors: &lt;img&gt;</td><td>2</td>" in html
    assert len(plots_in(html)) == 3


@pytest.mark.parametrize(
    ("samples", "plots"), [([], 0), ([(0, 0)], 3), ([(0, 20.0)] * 2, 3), ([(0, 1), (9e4, 1e6)], 3)]
)
def test_a_replay_with_few_or_extreme_samples_is_still_reported(samples, plots):
    assert len(plots_in(replay_report({"failures": 1}, samples))) == plots
