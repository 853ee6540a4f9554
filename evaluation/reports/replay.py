"""The report of `secmace replay`."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence

from evaluation.percentiles import percentile
from evaluation.reports import scales
from evaluation.reports.page import Html, page, paragraph, section, table, tiles
from evaluation.reports.plot import COLOURS, Line, Point, plot

_PERCENTILES = (("Median", 50), ("90th percentile", 90), ("99th percentile", 99), ("Maximum", 100))
_SHORTEST_MS = 0.01  # a logarithmic axis has no zero
_BINS = 80
_MOST_POINTS = 120


def replay_report(summary: Mapping[str, object], samples: Sequence[tuple[float, float]]) -> str:
    """`samples` has, for each request, the second at which it was due and its latency in ms."""
    details = section("Summary", table([("Figure",), ("Value",)], _flatten(summary)))
    if not samples:
        return page("Replay", paragraph("No request completed, so there is no latency."), details)
    latencies = sorted(latency for _, latency in samples)
    counts = [
        (key.capitalize(), _show(summary[key]))
        for key in ("trips", "requests", "pseudonyms", "failures")
        if key in summary
    ]
    return page(
        "Replay",
        paragraph("Latency counts from the moment a request was due, so it includes queueing."),
        tiles(counts),
        tiles(
            (f"{name} latency", f"{percentile(latencies, p):,.1f} ms") for name, p in _PERCENTILES
        ),
        _distribution(latencies),
        _over_time(samples),
        details,
    )


def _show(value: object) -> str:
    match value:
        case bool():
            return "yes" if value else "no"
        case int():
            return f"{value:,}"
        case float():
            return f"{round(value, 2):,.12g}"
        case list() | tuple():
            return ", ".join(map(_show, value)) or "-"
        case _:
            return "-" if value is None else str(value)


def _flatten(summary: Mapping[str, object], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in summary.items():
        name = f"{prefix}{key}".replace("_", " ")
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{name}: ")
        else:
            yield name, _show(value)


def _distribution(ordered: Sequence[float]) -> Html:
    latencies = [max(latency, _SHORTEST_MS) for latency in ordered]
    x = scales.logarithmic("Latency (ms, logarithmic)", latencies[0], latencies[-1])
    ratio = (x.high / x.low) ** (1 / _BINS)
    counts = Counter(min(int(math.log(value / x.low, ratio)), _BINS - 1) for value in latencies)
    bars: list[Point | None] = []
    for index, count in sorted(counts.items()):
        middle = x.low * ratio ** (index + 0.5)
        bars += [(middle, 0), (middle, 100 * count / len(latencies)), None]
    y = scales.from_zero("Share of requests", 100 * max(counts.values()) / len(latencies), "%")
    lines = [Line("", bars, COLOURS[0], width=9)]
    for name, percent, colour in (("Median", 50, COLOURS[-1]), ("99th percentile", 99, COLOURS[1])):
        at = percentile(latencies, percent)
        lines.append(Line(name, [(at, 0), (at, y.high)], colour))
    return section("Latency distribution", plot("Share of requests by latency", lines, x, y))


def _over_time(samples: Sequence[tuple[float, float]]) -> Html:
    step = scales.clock_step(max(due for due, _ in samples) / _MOST_POINTS)
    windows: defaultdict[int, list[float]] = defaultdict(list)
    for due, latency in samples:
        windows[max(0, int(due // step))].append(max(latency, _SHORTEST_MS))
    for latencies in windows.values():
        latencies.sort()
    indexes = range(max(windows) + 1)
    x = scales.clock("Time since the start", 0, len(indexes) * step)
    lines = [
        Line(
            name,
            [
                ((i + 0.5) * step, percentile(windows[i], percent)) if i in windows else None
                for i in indexes
            ],
            colour,
            dots=True,
        )
        for name, percent, colour in (("Maximum", 100, COLOURS[4]), ("Median", 50, COLOURS[0]))
    ]
    y = scales.logarithmic(
        "Latency (ms, logarithmic)",
        min(percentile(latencies, 50) for latencies in windows.values()),
        max(latencies[-1] for latencies in windows.values()),
    )
    rates = [((i + 0.5) * step, len(windows.get(i, ())) / step) for i in indexes]
    rate = scales.from_zero("Requests a second", max(value for _, value in rates))
    load = [Line("", rates, COLOURS[2], dots=len(rates) < 30)]
    return section(
        "Latency over time",
        paragraph(f"Each point covers the requests due in {step:,} s. The load is shown below."),
        plot("Median and maximum latency over time", lines, x, y),
        plot("Requests a second over time", load, x, rate, size=(1040, 300)),
    )
