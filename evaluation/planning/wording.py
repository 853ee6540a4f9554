"""A plan in tables and sentences, shared by the terminal and the HTML report."""

from dataclasses import dataclass
from itertools import chain

from evaluation.planning.choices import label
from evaluation.planning.outcome import Outcome
from evaluation.planning.plan import Plan
from evaluation.planning.privacy import Linkability
from vpki.period import DAY


@dataclass(frozen=True, slots=True)
class Figures:
    """A table with a row for each outcome. A heading is two lines."""

    title: str
    headings: list[tuple[str, str]]
    rows: list[list[str]]
    note: str


_POLICY_HEADINGS = [("", "Policy"), ("Γ", "(s)"), ("τ", "(s)")]


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def percent(share: float | None) -> str:
    """Never rounds to none or all when it is not."""
    if share is None:
        return "-"
    if 0 < share < 0.001:
        return "<0.1%"
    return ">99.9%" if 0.999 < share < 1 else f"{share:.1%}"


def clock(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{rest:02}"


def name_of(outcome: Outcome) -> str:
    policy = outcome.policy
    return label(policy.kind, policy.refill_interval, policy.pseudonym_lifetime)


def describe_trace(plan: Plan) -> str:
    trips = plan.trace.trips
    mean = sum(trip.period.length for trip in trips) / len(trips)
    return (
        f"{counted(len(trips), 'trip')} of {mean:,.0f} s on average, departing from "
        f"{clock(trips[0].period.start)} to {clock(trips[-1].period.start)}; "
        f"{counted(plan.trace.left_out, 'unfinished trip')} left out."
    ) + _describe_stock(plan)


def _describe_stock(plan: Plan) -> str:
    text = f" Vehicles keep {_length(plan.stock)} of stock." if plan.stock else ""
    if plan.simulated_stock < plan.stock:
        text += (
            f" This trace is too large to follow that many tickets, so only the table for each "
            f"vehicle has all of it, and the others have {_length(plan.simulated_stock)}."
        )
    return text


def _length(seconds: int) -> str:
    return clock(seconds) if seconds < 2 * DAY else f"{seconds / DAY:,.1f} days"


def describe_headline(plan: Plan) -> str:
    outcome = plan.headline
    return (
        f"{name_of(outcome)}: {counted(outcome.requests, 'request')} for "
        f"{counted(outcome.pseudonyms, 'pseudonym')}, {outcome.unused:,} of them unused. "
        f"The peak needs an estimated {counted(outcome.estimate.workers, 'worker')} on "
        f"{counted(outcome.estimate.servers, 'server')}."
    )


def tables(plan: Plan) -> list[Figures]:
    stock = [stock_figures(plan), vehicle_figures(plan)] if plan.stock else []
    return [load_figures(plan), *stock, privacy_figures(plan)]


def stock_figures(plan: Plan) -> Figures:
    def cells(outcome: Outcome) -> list[str]:
        return [
            f"{outcome.requests:,}",
            f"{outcome.unused:,}",
            f"{outcome.stored_bytes / 1e6:,.1f}",
        ]

    headings = _POLICY_HEADINGS + [
        (what, case) for what in ("Requests", "Unused", "MB") for case in ("without", "with")
    ]
    rows = [
        [*_policy_cells(o), *chain(*zip(cells(o.without_stock or o), cells(o), strict=True))]
        for o in plan.outcomes
    ]
    note = (
        f"Without stock and with it. MB is what the authorities store for this trace, at "
        f"{plan.capacity.ticket_bytes:,} bytes a ticket and {plan.capacity.pseudonym_bytes:,} a "
        "pseudonym."
    )
    return Figures("What stock costs", headings, rows, note)


def vehicle_figures(plan: Plan) -> Figures:
    headings = [
        *_POLICY_HEADINGS,
        *[("Holds", "pseudonyms"), ("Stored", "kB"), ("Evicted:", "CRL, kB")],
        *[("Evicted:", "pieces, B"), ("A policy", "change waits"), ("Freeze after", "a restore")],
    ]
    rows = [
        [
            *_policy_cells(outcome),
            f"{costs.pseudonyms:,}",
            *(f"{size / 1000:,.1f}" for size in (costs.stored_bytes, costs.crl_bytes)),
            f"{costs.piece_bytes:,}",
            *map(_length, (costs.policy_change_seconds, costs.freeze_seconds)),
        ]
        for outcome in plan.outcomes
        for costs in [plan.stock_costs(outcome)]
    ]
    note = (
        "Stored is at the authorities. An eviction adds the first figure to the whole CRL, and the "
        "second to the pieces that a unit fetches when it starts. The freeze, or hold, is for a "
        "policy whose furthest start just allows this stock. A key rollover takes as long."
    )
    return Figures("The stock of each vehicle", headings, rows, note)


def load_figures(plan: Plan) -> Figures:
    capacity = plan.capacity
    headings = [
        *_POLICY_HEADINGS,
        *[("Total", "requests"), ("Total", "pseudonyms"), ("Total", "unused"), ("Share", "unused")],
        *[("Peak", "requests/s"), ("Peak", "pseudonyms/s"), ("Est.", "workers")],
        ("Est.", "servers"),
    ]
    rows = [
        [
            *_policy_cells(o),
            *(f"{n:,}" for n in (o.requests, o.pseudonyms, o.unused)),
            percent(o.unused_share),
            *(f"{n:,}" for n in (o.peak.requests_per_second, o.peak.pseudonyms_per_second)),
            *(f"{n:,}" for n in (o.estimate.workers, o.estimate.servers)),
        ]
        for o in plan.outcomes
    ]
    note = (
        f"Workers and servers are an estimate: enough to serve the busiest second within a second, "
        f"at {capacity.request_ms:g} ms a request and {capacity.pseudonym_ms:g} ms a pseudonym, "
        f"with {counted(capacity.workers_per_server, 'worker')} a server and none to spare."
    )
    return Figures("Load", headings, rows, note)


def privacy_figures(plan: Plan) -> Figures:
    headings = _POLICY_HEADINGS + [
        (who, what) for who in ("Observer", "PCA") for what in ("linked", "guessed", "median set")
    ]
    rows = [
        [*_policy_cells(o), *_privacy_cells(o.observer), *_privacy_cells(o.pca)]
        for o in plan.outcomes
    ]
    note = (
        "An observer tries to follow a vehicle from one pseudonym to the next, and a PCA from one "
        "request to the next. The anonymity set is all that start in the same second. Linked: the "
        "set has one member. Guessed: a random pick from it is right. A dash: nothing to follow. "
        "Only validity times count here; whoever also knows positions links more."
    )
    return Figures("Timing privacy", headings, rows, note)


def _policy_cells(outcome: Outcome) -> list[str]:
    policy = outcome.policy
    return [policy.kind, str(outcome.refill_interval or "-"), str(policy.pseudonym_lifetime)]


def _privacy_cells(figures: Linkability) -> list[str]:
    median = figures.anonymity_set_median
    shares = (figures.linkable_share, figures.guess_rate)
    return [*map(percent, shares), "-" if median is None else f"{median:,}"]
