"""The load on the authorities over time, and the servers that it takes."""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass

# One worker's time for an acquisition, at the LTCA and the PCA together: a part that is the same
# for every request (two handshakes, the ticket, the commits), and a part for each pseudonym.
# Rounded from the throughput of one worker and from `issue-100`, in docs/reference/performance.md.
REQUEST_MS = 10.0
PSEUDONYM_MS = 0.2
# What the LTCA archives for a ticket and the PCA for a pseudonym, with indexes. From the same page.
TICKET_BYTES = 430
PSEUDONYM_BYTES = 140


@dataclass(frozen=True, slots=True)
class Capacity:
    request_ms: float = REQUEST_MS
    pseudonym_ms: float = PSEUDONYM_MS
    workers_per_server: int = 2
    ticket_bytes: int = TICKET_BYTES
    pseudonym_bytes: int = PSEUDONYM_BYTES


@dataclass(frozen=True, slots=True)
class Peak:
    """Each is the highest of its own kind: they need not fall at the same time."""

    requests_per_second: int
    pseudonyms_per_second: int
    requests_per_minute: int
    pseudonyms_per_minute: int
    busiest_minute: int  # the trace time at which the minute with the most requests starts


@dataclass(frozen=True, slots=True)
class Estimate:
    """Enough workers to do the work of the busiest second within a second."""

    busiest_second_ms: float
    workers: int
    servers: int


class Load:
    """Requests and pseudonyms by the second in which they are due."""

    def __init__(self) -> None:
        self.requests: defaultdict[int, int] = defaultdict(int)
        self.pseudonyms: defaultdict[int, int] = defaultdict(int)

    def add(self, due: float, pseudonyms: int) -> None:
        second = int(due)
        self.requests[second] += 1
        self.pseudonyms[second] += pseudonyms

    def peak(self) -> Peak:
        minutes = by_minute(self.requests)
        busiest = min(minutes, key=lambda minute: (-minutes[minute], minute))
        return Peak(
            requests_per_second=max(self.requests.values()),
            pseudonyms_per_second=max(self.pseudonyms.values()),
            requests_per_minute=minutes[busiest],
            pseudonyms_per_minute=max(by_minute(self.pseudonyms).values()),
            busiest_minute=busiest,
        )

    def estimate(self, capacity: Capacity) -> Estimate:
        work = max(
            requests * capacity.request_ms + self.pseudonyms[second] * capacity.pseudonym_ms
            for second, requests in self.requests.items()
        )
        work = round(work, 3)  # or an error in the last bit could cost a worker
        workers = max(1, math.ceil(work / 1000))
        return Estimate(work, workers, -(-workers // capacity.workers_per_server))


def by_minute(by_second: dict[int, int]) -> Counter[int]:
    """Sums by the first second of each minute."""
    minutes: Counter[int] = Counter()
    for second, count in by_second.items():
        minutes[second - second % 60] += count
    return minutes
