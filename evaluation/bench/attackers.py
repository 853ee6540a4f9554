"""A curious PCA that links tickets, and a curious LTCA that looks for roamers."""

import random
import statistics
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

from evaluation.bench.request_marks import Marks
from vpki.period import Period

_SHUFFLES = 2000


@dataclass(frozen=True, slots=True)
class Spent:
    """All that a PCA knows of a ticket."""

    issuer: str
    period: Period
    row: int
    arrived: float
    request: Marks = ()


@dataclass(frozen=True, slots=True)
class Asked:
    """All that an LTCA knows of one request of a vehicle."""

    row: int
    arrived: float
    request: Marks = ()


# Of the tickets for the next interval, which is this one's successor? Both lists are by arrival.
Guess = Callable[[Spent, Sequence[Spent], Sequence[Spent]], Spent]
GUESSES: dict[str, Guess] = {
    "next_row": lambda a, _, later: min(later, key=lambda b: (b.row < a.row, abs(b.row - a.row))),
    "nearest_row": lambda a, _, later: min(later, key=lambda b: abs(b.row - a.row)),
    "nearest_arrival": lambda a, _, later: min(later, key=lambda b: abs(b.arrived - a.arrived)),
    "same_rank": lambda a, own, later: later[own.index(a) * len(later) // len(own)],
    "same_lead": lambda a, _, later: min(later, key=lambda b: abs(_lead(b) - _lead(a))),
}


def _lead(ticket: Spent) -> float:
    return ticket.period.start - ticket.arrived


def _by_mark(name: str) -> Guess:
    """The request in which that mark is nearest to this one's."""

    def guess(ticket: Spent, _: Sequence[Spent], later: Sequence[Spent]) -> Spent:
        own = dict(ticket.request).get(name, 0)
        return min(later, key=lambda other: abs(dict(other.request).get(name, 0) - own))

    return guess


def link(owners: Mapping[Spent, str]) -> tuple[dict[str, float], float, int]:
    """The percentage of successors that each guess finds, that of chance, and how many there are.

    The owners serve only to mark the guesses.
    """
    intervals: dict[tuple[str, int], list[Spent]] = defaultdict(list)
    for ticket in sorted(owners, key=lambda ticket: ticket.arrived):
        intervals[ticket.issuer, ticket.period.start].append(ticket)
    marks = {name for ticket in owners for name, _ in ticket.request}
    guesses = GUESSES | {f"request: {name}": _by_mark(name) for name in sorted(marks)}
    hits, chances = dict.fromkeys(guesses, 0), []
    for own in intervals.values():
        later = intervals.get((own[0].issuer, own[0].period.end), [])
        for ticket in (x for x in own if owners[x] in map(owners.get, later)):
            chances.append(100 / len(later))
            for name, guess in guesses.items():
                hits[name] += owners[guess(ticket, own, later)] == owners[ticket]
    count = len(chances)
    return {name: 100 * n / count for name, n in hits.items()}, statistics.mean(chances), count


def tell_roamers(
    requests: Mapping[str, Sequence[Asked]], roamers: set[str], rng: random.Random
) -> tuple[float, float]:
    """How often the best sign picks the roamer out of a pair, in percent, and that figure's p.

    The best of several signs does better than 50% by luck alone, so p is the share of shuffled
    fleets in which one does as well.
    """
    vehicles = list(requests)
    marks = sorted({name for own in requests.values() for one in own for name, _ in one.request})
    signs = list(zip(*(_signs(requests[vehicle], marks) for vehicle in vehicles), strict=True))

    def best(labels: Sequence[bool]) -> float:
        return max(separation(list(zip(sign, labels, strict=True))) for sign in signs)

    labels = [vehicle in roamers for vehicle in vehicles]
    found = best(labels)
    as_good = sum(best(rng.sample(labels, len(labels))) >= found for _ in range(_SHUFFLES))
    return found, (as_good + 1) / (_SHUFFLES + 1)


def tell_visitors(owners: Mapping[Spent, str], roamers: set[str]) -> float:
    """The same for a PCA, by how early a ticket is spent or by the best mark in its request."""
    signs: dict[str, list[tuple[float, bool]]] = defaultdict(list)
    for ticket, owner in owners.items():
        for name, value in (("lead", _lead(ticket)), *ticket.request):
            signs[name].append((value, owner in roamers))
    return max(map(separation, signs.values()))


def separation(values: Sequence[tuple[float, bool]]) -> float:
    """In how many percent of mixed pairs the value, read either way, points to the labelled one."""
    others = sorted(value for value, label in values if not label)
    below = [bisect_left(others, x) + bisect_right(others, x) for x, label in values if label]
    share = 50 * statistics.fmean(below) / len(others)
    return max(share, 100 - share)


def _signs(requests: Sequence[Asked], marks: Sequence[str]) -> list[float]:
    calls = sorted({request.arrived for request in requests})  # one may carry many requests
    gaps = sorted(b - a for a, b in pairwise(calls)) or [0]
    rows = [b.row - a.row for a, b in pairwise(requests)]
    return [
        gaps[0],
        gaps[len(gaps) // 4],
        statistics.median(gaps),
        sum(gaps),
        statistics.median(rows),
        *(statistics.median(dict(one.request).get(name, 0) for one in requests) for name in marks),
    ]
