"""The report of `secmace plan`."""

import math
from collections import Counter
from itertools import cycle

from evaluation.planning import wording
from evaluation.planning.outcome import Outcome
from evaluation.planning.plan import Plan
from evaluation.reports import scales
from evaluation.reports.lifetimes import lifetimes_section
from evaluation.reports.page import Html, figure, page, panels, paragraph, section, table, tiles
from evaluation.reports.plot import COLOURS, FULL_WIDTH, Line, plot
from vpki.policy import KINDS

_FEWEST_POINTS, _MOST_POINTS = 24, 400


def plan_report(plan: Plan) -> str:
    headline = plan.headline
    return page(
        f"Pseudonym policy plan: {plan.name}",
        paragraph(wording.describe_trace(plan)),
        section(
            f"At a glance: {wording.name_of(headline)}",
            tiles(
                [
                    ("Requests", f"{headline.requests:,}"),
                    ("Pseudonyms", f"{headline.pseudonyms:,}"),
                    ("Unused", wording.percent(headline.unused_share)),
                    ("Peak requests/s", f"{headline.peak.requests_per_second:,}"),
                    ("Changes linked", wording.percent(headline.observer.linkable_share)),
                    ("Servers (estimate)", f"{headline.estimate.servers:,}"),
                ]
            ),
        ),
        _load_section(plan),
        _unused_section(plan),
        lifetimes_section(plan),
        *(_figures_section(plan, figures) for figures in wording.tables(plan)),
        *(paragraph(f"Skipped {reason}.") for reason in plan.skipped),
    )


def _figures_section(plan: Plan, figures: wording.Figures) -> Html:
    marked = plan.outcomes.index(plan.headline) if len(plan.outcomes) > 1 else None
    return section(
        figures.title, paragraph(figures.note), table(figures.headings, figures.rows, marked)
    )


def _nearest_of_each_kind(plan: Plan) -> list[Outcome]:
    target = plan.headline.policy

    def distance(outcome: Outcome) -> tuple[int, int]:
        return (
            abs(outcome.policy.refill_interval - target.refill_interval),
            abs(outcome.policy.pseudonym_lifetime - target.pseudonym_lifetime),
        )

    groups = ([o for o in plan.outcomes if o.policy.kind == kind] for kind in KINDS)
    return [min(group, key=distance) for group in groups if group]


def _step(span: int, outcomes: list[Outcome]) -> int:
    """P3's load rises and falls within each Γ, which would bury a long trace's curve in zigzags."""
    step = scales.clock_step(max(60, span / _MOST_POINTS))
    intervals = (o.policy.refill_interval for o in outcomes if o.policy.kind == "P3")
    smooth = math.lcm(step, *intervals)
    return smooth if span >= _FEWEST_POINTS * smooth else step


def _load_section(plan: Plan) -> Html:
    outcomes = _nearest_of_each_kind(plan)
    minutes = [minute for outcome in outcomes for minute in outcome.requests_by_minute]
    step = _step(max(minutes) - min(minutes), outcomes)
    start, end = min(minutes) // step * step, (max(minutes) // step + 1) * step
    lines = []
    for outcome in outcomes:
        totals: Counter[int] = Counter()
        for minute, requests in outcome.requests_by_minute.items():
            totals[minute // step * step] += requests
        points = [(t + step / 2, totals[t] / step) for t in range(start, end, step)]
        colour = COLOURS[KINDS.index(outcome.policy.kind)]
        lines.append(
            Line(wording.name_of(outcome), points, colour, dots=len(points) < _FEWEST_POINTS)
        )
    highest = max(point[1] for line in lines for point in line.points if point)
    return section(
        "Load over time",
        paragraph(
            f"Each point is the mean over {wording.counted(step // 60, 'minute')}, "
            "so single seconds peak higher."
        ),
        plot(
            "Requests a second over the trace",
            lines,
            scales.clock("Trace time", start, end),
            scales.from_zero("Requests a second", highest),
        ),
    )


def _unused_section(plan: Plan) -> Html:
    title = "Unused pseudonyms by Γ and τ"
    outcomes = [o for o in plan.outcomes if o.refill_interval]
    if not outcomes:
        return section(title, paragraph("P1 has no Γ: a vehicle asks for its trip and any stock."))
    trips = len(plan.trace.trips)
    intervals = sorted({o.policy.refill_interval for o in outcomes})
    lifetimes = sorted({o.policy.pseudonym_lifetime for o in outcomes})
    kinds = sorted({o.policy.kind for o in outcomes})
    labels: dict[float, str] = {i + 1: f"{interval:,}" for i, interval in enumerate(intervals)}
    x = scales.Scale("Refill interval Γ (s)", 0.6, len(intervals) + 0.4, labels)
    y = scales.from_zero("Unused pseudonyms a trip", max(o.unused for o in outcomes) / trips)
    figures = []
    for kind in kinds:
        lines = []
        for lifetime, colour in zip(lifetimes, cycle(COLOURS)):
            points = sorted(
                (intervals.index(o.policy.refill_interval) + 1, o.unused / trips)
                for o in outcomes
                if (o.policy.kind, o.policy.pseudonym_lifetime) == (kind, lifetime)
            )
            lines.append(Line(f"τ {lifetime} s", points, colour, dots=True))
        size = (FULL_WIDTH // len(kinds), 340)
        figures.append(figure(kind, plot(f"{title} under {kind}", lines, x, y, size)))
    note = (
        "A pseudonym is unused when its vehicle drives in no second of it. A longer Γ saves "
        "requests and wastes more pseudonyms. Without stock, P1 wastes none, given the trip's "
        "true length."
    )
    if len(intervals) == len(lifetimes) == 1:
        note += " To compare several, give lists such as --gamma 300,600 --tau 30,60."
    return section(title, paragraph(note), panels(figures))
