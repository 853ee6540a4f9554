"""Made-up traffic for examples and tests. It models no real place."""

import gzip
import heapq
import math
import random
from collections.abc import Iterator
from pathlib import Path

from evaluation.traces.trip import LONGEST_TRIP
from vpki.errors import SecmaceError

_RUSH_HOURS = (8 / 24, 17 / 24)  # as shares of the trace's duration
_RUSH_WIDTH = 1.2 / 24
_RUSH_SHARE = 0.5
_SPREAD = 0.6  # of the logarithm of a trip's length


def write_synthetic_trace(
    path: Path,
    *,
    trips: int,
    duration: int,
    seed: int,
    mean_trip: float = 600,
    repeat_share: float = 0.0,
) -> None:
    """Writes `trips` departures in `[0, duration)` as CSV, gzipped if `path` ends in `.gz`.

    Vehicles are called `synthetic-N`. A trip is made by a vehicle that has driven before with
    probability `repeat_share`, if one is parked. The same arguments give the same bytes.
    """
    if trips < 1 or duration < 1 or not mean_trip >= 1:
        raise SecmaceError("a synthetic trace needs trips, duration and mean trip of at least 1")
    if not 0 <= repeat_share <= 1:
        raise SecmaceError(f"the share of repeated trips must be 0 to 1, not {repeat_share}")
    rng = random.Random(seed)
    departures = sorted(_departure(rng, duration) for _ in range(trips))
    rows = _rows(rng, departures, mean_trip, repeat_share)
    content = ("vehicle,depart,duration\n" + "".join(rows)).encode()
    try:
        path.write_bytes(gzip.compress(content, 6, mtime=0) if path.suffix == ".gz" else content)
    except OSError as error:
        raise SecmaceError(f"cannot write {path}: {error.strerror}") from error


def _departure(rng: random.Random, duration: int) -> int:
    in_rush = rng.random() < _RUSH_SHARE
    share = rng.gauss(rng.choice(_RUSH_HOURS), _RUSH_WIDTH) if in_rush else rng.random()
    return math.floor(share * duration) % duration


def _rows(
    rng: random.Random, departures: list[int], mean_trip: float, repeat_share: float
) -> Iterator[str]:
    driving: list[tuple[int, int]] = []  # arrival and vehicle, earliest first
    parked: list[int] = []
    fleet = 0
    for depart in departures:
        while driving and driving[0][0] <= depart:
            parked.append(heapq.heappop(driving)[1])
        if parked and rng.random() < repeat_share:
            chosen = rng.randrange(len(parked))
            parked[chosen], parked[-1] = parked[-1], parked[chosen]
            vehicle = parked.pop()
        else:
            vehicle = fleet = fleet + 1
        drawn = rng.lognormvariate(math.log(mean_trip) - _SPREAD**2 / 2, _SPREAD)
        length = min(max(1, round(drawn)), LONGEST_TRIP)
        heapq.heappush(driving, (depart + length, vehicle))
        yield f"synthetic-{vehicle},{depart},{length}\n"
