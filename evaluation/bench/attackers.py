"""A curious PCA that links tickets, and a curious LTCA that looks for roamers."""

import random
import statistics
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

from vpki.period import Period

_SHUFFLES = 2000


@dataclass(frozen=True, slots=True)
class Spent:
    """All that a PCA knows of a ticket, beyond what is random."""

    issuer: str
    period: Period
    row: int
    arrived: float


@dataclass(frozen=True, slots=True)
class Asked:
    """All that an LTCA knows of one request of a vehicle."""

    row: int
    arrived: float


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


def link(owners: Mapping[Spent, str]) -> tuple[dict[str, float], float, int]:
    """The percentage of successors that each guess finds, that of chance, and how many there are.

    The owners serve only to mark the guesses.
    """
    intervals: dict[tuple[str, int], list[Spent]] = defaultdict(list)
    for ticket in sorted(owners, key=lambda ticket: ticket.arrived):
        intervals[ticket.issuer, ticket.period.start].append(ticket)
    hits, chances = dict.fromkeys(GUESSES, 0), []
    for own in intervals.values():
        later = intervals.get((own[0].issuer, own[0].period.end), [])
        for ticket in (x for x in own if owners[x] in map(owners.get, later)):
            chances.append(100 / len(later))
            for name, guess in GUESSES.items():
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
    signs = list(zip(*(_signs(requests[vehicle]) for vehicle in vehicles), strict=True))

    def best(labels: Sequence[bool]) -> float:
        return max(separation(list(zip(sign, labels, strict=True))) for sign in signs)

    labels = [vehicle in roamers for vehicle in vehicles]
    found = best(labels)
    as_good = sum(best(rng.sample(labels, len(labels))) >= found for _ in range(_SHUFFLES))
    return found, (as_good + 1) / (_SHUFFLES + 1)


def tell_visitors(owners: Mapping[Spent, str], roamers: set[str]) -> float:
    """The same for a PCA, by how early a ticket is spent."""
    return separation([(_lead(ticket), owner in roamers) for ticket, owner in owners.items()])


def separation(values: Sequence[tuple[float, bool]]) -> float:
    """In how many percent of mixed pairs the value, read either way, points to the labelled one."""
    others = sorted(value for value, label in values if not label)
    below = [bisect_left(others, x) + bisect_right(others, x) for x, label in values if label]
    share = 50 * statistics.fmean(below) / len(others)
    return max(share, 100 - share)


def _signs(requests: Sequence[Asked]) -> list[float]:
    gaps = sorted(b.arrived - a.arrived for a, b in pairwise(requests))
    rows = [b.row - a.row for a, b in pairwise(requests)]
    return [
        gaps[0],
        gaps[len(gaps) // 4],
        statistics.median(gaps),
        sum(gaps),
        statistics.median(rows),
    ]
