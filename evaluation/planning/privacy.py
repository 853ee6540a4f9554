"""What validity times alone give away.

A *change* is a step of one vehicle from a credential to the next, which starts in the second in
which the first ends. Its *anonymity set* is every credential that starts in that second. Where the
set has one member, the change is linked.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import accumulate, pairwise

from vpki.period import Period
from vpki.policy import Refill


@dataclass(frozen=True, slots=True)
class Linkability:
    """All but `changes` and `linkable` are None when there is no change to link."""

    changes: int
    linkable: int
    linkable_share: float | None = None
    guess_rate: float | None = None  # how often a random pick from the set is right
    anonymity_set_min: int | None = None
    anonymity_set_median: int | None = None
    anonymity_set_mean: float | None = None


def _linkability(seconds: Iterable[tuple[int, int]]) -> Linkability:
    """From each second's count of credentials that start, and of the changes among them."""
    by_size: Counter[int] = Counter()
    for starting, changes in seconds:
        if changes:
            by_size[starting] += changes
    total = by_size.total()
    if not total:
        return Linkability(0, 0)
    sizes = sorted(by_size)
    running = accumulate(by_size[size] for size in sizes)
    return Linkability(
        changes=total,
        linkable=by_size[1],
        linkable_share=by_size[1] / total,
        guess_rate=sum(by_size[size] / size for size in sizes) / total,
        anonymity_set_min=sizes[0],
        anonymity_set_median=next(s for s, n in zip(sizes, running, strict=True) if 2 * n >= total),
        anonymity_set_mean=sum(by_size[size] * size for size in sizes) / total,
    )


class Observer:
    """Hears every pseudonym that is used, anywhere in the trace's area."""

    def __init__(self, lifetime: int) -> None:
        self.heard = 0
        self._lifetime = lifetime
        # A run of consecutive pseudonyms is +1 at its first start and -1 a lifetime after its
        # last, so the work grows with the requests and not with the pseudonyms.
        self._edges: defaultdict[int, int] = defaultdict(int)
        self._without_predecessor: defaultdict[int, int] = defaultdict(int)

    def hear(self, batch: Period, start: int, end: int, last_heard: int, driving: bool) -> int:
        """A vehicle uses the pseudonyms of `batch` that are valid during `[start, end)`.

        `last_heard` is the start of the last pseudonym that it used, and the new one is returned.
        `driving` says whether it also drove in the second before `start`.
        """
        lifetime = self._lifetime
        if start < batch.start:
            start, driving = batch.start, True
        if end > batch.end:
            end = batch.end
        if start >= end:
            return last_heard
        first = start - (start - batch.start) % lifetime
        if first == last_heard:
            first += lifetime
        elif not driving:
            self._without_predecessor[first] += 1
        count = -((first - end) // lifetime)
        beyond = first + count * lifetime
        self._edges[first] += 1
        self._edges[beyond] -= 1
        self.heard += count
        return beyond - lifetime

    def result(self) -> Linkability:
        return _linkability(
            (starting, starting - self._without_predecessor.get(second, 0))
            for second, starting in self._starts()
        )

    def _starts(self) -> Iterator[tuple[int, int]]:
        lifetime, level = self._lifetime, 0
        # Each run ends in the phase in which it began, so the level is 0 between phases.
        edges = sorted(self._edges, key=lambda second: (second % lifetime, second))
        for edge, following in pairwise(edges):
            level += self._edges[edge]
            if level:
                for second in range(edge, following, lifetime):
                    yield second, level


class CuriousPca:
    """Serves every request of the trace, and looks at the period that each asks for."""

    def __init__(self) -> None:
        self._starting: defaultdict[int, int] = defaultdict(int)
        self._changes: defaultdict[int, int] = defaultdict(int)

    def serve(self, refill: Refill, previous: Refill | None) -> None:
        """`previous` is the same vehicle's request before this one."""
        start = refill.pseudonyms.start
        self._starting[start] += 1
        if previous is not None and previous.pseudonyms.end == start:
            self._changes[start] += 1

    def result(self) -> Linkability:
        return _linkability((self._starting[second], n) for second, n in self._changes.items())
