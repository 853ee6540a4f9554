"""What a replay measured."""

import statistics
from collections.abc import Sequence
from typing import Any

from evaluation.percentiles import percentile
from evaluation.replay.driver import Sample
from vpki.period import CLOCK_SKEW


def measure(samples: Sequence[Sample]) -> dict[str, Any]:
    """Latency is that of the acquisitions that succeeded. Percentiles are by nearest rank."""
    ordered = sorted(sample.latency * 1000 for sample in samples if not sample.cause)
    causes: dict[str, dict[str, Any]] = {}
    for sample in samples:
        if sample.cause:
            causes.setdefault(sample.cause, {"count": 0, "example": sample.detail})["count"] += 1
    latency = None
    if ordered:
        p50, p99 = percentile(ordered, 50), percentile(ordered, 99)
        figures = {"mean": statistics.fmean(ordered), "p50": p50, "p99": p99, "max": ordered[-1]}
        latency = {name: round(value, 1) for name, value in figures.items()}
    return {
        "requests": len(samples),
        "pseudonyms": sum(sample.pseudonyms for sample in samples),
        "failures": len(samples) - len(ordered),
        "causes": causes,
        "overdue": sum(value > CLOCK_SKEW * 1000 for value in ordered),
        "latency_ms": latency,
    }


def summary_text(summary: dict[str, Any]) -> str:
    trips = f"{summary['trips']:,}, by {summary['vehicles']:,} vehicles"
    if summary["left_out"]:
        trips += f"; {summary['left_out']:,} unfinished ones are left out"
    rows = [("Trips", trips)]
    rows += [(key.title(), f"{summary[key]:,}") for key in ("requests", "pseudonyms", "failures")]
    rows += [
        ("", f"{c['count']:,} {name}: {c['example']}") for name, c in summary["causes"].items()
    ]
    if latency := summary["latency_ms"]:
        rows.append(("Latency", ", ".join(f"{name} {ms:,.1f} ms" for name, ms in latency.items())))
    if summary["overdue"]:
        late = f"{summary['overdue']:,} came more than {CLOCK_SKEW} s late"
        rows.append(("Overdue", f"{late}, which a node's default settings may refuse"))
    return "\n".join(f"{label:<12}{text}" for label, text in rows)
