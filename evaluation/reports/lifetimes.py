"""The same few trips under each policy: whose pseudonyms change at the same moment."""

from collections.abc import Sequence

from evaluation.planning.choices import DEFAULT, choose_policies, label
from evaluation.planning.plan import Plan
from evaluation.planning.schedule import acquisitions
from evaluation.reports import scales
from evaluation.reports.page import Html, figure, panels, paragraph, section
from evaluation.reports.plot import COLOURS, Line, Point, plot
from evaluation.traces import Trip
from vpki.period import Period
from vpki.policy import KINDS, Policy

_TRIPS = 8
_MOST_SLOTS = 30  # across a panel; more could not be told apart
_UNUSED = "#c5ced8"


def lifetimes_section(plan: Plan) -> Html:
    chosen = plan.headline.policy
    policies, skipped = choose_policies(
        KINDS, [chosen.refill_interval], [chosen.pseudonym_lifetime]
    )
    if skipped:  # the picture needs a Γ and τ that suit all three
        chosen = DEFAULT
        policies = [Policy(kind) for kind in KINDS]
    lifetime = chosen.pseudonym_lifetime
    span = min(max(2 * chosen.refill_interval, 6 * lifetime), _MOST_SLOTS * lifetime)
    trips = _sample(plan.trace.trips, plan.headline.peak.busiest_minute, span // 2)
    start = trips[0].period.start // lifetime * lifetime
    window = Period(start, start + span)
    return section(
        "Pseudonym lifetimes under each policy",
        paragraph(
            "The same trips, from around the busiest minute, each starting with no pseudonyms and "
            "keeping no stock. "
            "A block is a pseudonym; blue and orange alternate from one request to the next, and "
            "grey ones go unused. Under P1 and P2 a vehicle changes pseudonym at moments of its "
            "own, which mark it. Under P3 all change together."
        ),
        panels(_panel(trips, policy, window) for policy in policies),
    )


def _sample(trips: Sequence[Trip], around: int, span: int) -> list[Trip]:
    """Trips spread evenly over those that depart in `span` seconds near `around`."""
    start = min((trip.period.start for trip in trips), key=lambda t: abs(t - (around - span // 2)))
    near = [trip for trip in trips if start <= trip.period.start < start + span]
    return near[:: max(1, len(near) // _TRIPS)][:_TRIPS]


def _panel(trips: Sequence[Trip], policy: Policy, window: Period) -> Html:
    blocks: dict[str, list[Point | None]] = {colour: [] for colour in (*COLOURS[:2], _UNUSED)}
    gap = window.length / 180
    for index, trip in enumerate(trips):
        row = len(trips) - index
        for number, acquisition in enumerate(acquisitions([trip], policy)):
            for slot in acquisition.refill.slots:
                left, right = max(slot.start, window.start), min(slot.end - gap, window.end)
                if left < right:
                    colour = COLOURS[number % 2] if slot.overlaps(trip.period) else _UNUSED
                    blocks[colour] += [(left, row), (right, row), None]
    name = label(policy.kind, policy.refill_interval, policy.pseudonym_lifetime)
    rows: dict[float, str] = {len(trips) - i: str(i + 1) for i in range(len(trips))}
    drawing = plot(
        f"Pseudonym lifetimes under {name}",
        [Line("", points, colour, width=14) for colour, points in blocks.items()],
        scales.clock("Trace time", window.start, window.end, most_ticks=4),
        scales.Scale("Trip", 0.4, len(trips) + 0.6, rows),
        size=(360, 320),
    )
    return figure(name, drawing)
