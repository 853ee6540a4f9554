"""What one policy costs and gives away on one trace."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from evaluation.planning.load import Capacity, Estimate, Load, Peak, by_minute
from evaluation.planning.privacy import CuriousPca, Linkability, Observer
from evaluation.planning.schedule import refills_by_trip
from evaluation.traces import Trip
from vpki.policy import Policy, Refill


@dataclass(frozen=True, slots=True)
class Outcome:
    policy: Policy
    requests: int
    pseudonyms: int
    unused: int
    peak: Peak
    observer: Linkability
    pca: Linkability
    estimate: Estimate
    requests_by_minute: Counter[int]
    stored_bytes: int = 0
    without_stock: "Outcome | None" = None  # to compare with, if this one has stock

    @property
    def refill_interval(self) -> int | None:
        """None under P1, whose tickets follow the trip."""
        return None if self.policy.kind == "P1" else self.policy.refill_interval

    @property
    def unused_share(self) -> float:
        return self.unused / self.pseudonyms


# A vehicle's last refills, the end of its driving so far, and the start of its last pseudonym.
_Vehicle = tuple[list[Refill], int, int]


def evaluate(trips: Sequence[Trip], policy: Policy, capacity: Capacity, stock: int = 0) -> Outcome:
    """`trips` are at least one, in order of departure. `stock` is in seconds."""
    load, observer, pca = Load(), Observer(policy.pseudonym_lifetime), CuriousPca()
    vehicles: dict[str, _Vehicle] = {}
    for trip, refills in refills_by_trip(trips, policy, stock=stock):
        held, driven, last_heard = vehicles.get(trip.vehicle) or ([], -1, -1)
        start, end = trip.period.start, trip.period.end
        if end <= driven:
            continue
        # Trips of one vehicle that touch or overlap are one drive.
        driving = start <= driven
        if driving:
            start = driven
        for refill, due in refills:
            load.add(due, refill.count)
            pca.serve(refill, held[-1] if held else None)
            held.append(refill)
        for refill in held:
            last_heard = observer.hear(refill.pseudonyms, start, end, last_heard, driving)
        while len(held) > 1 and held[0].pseudonyms.end <= end:
            del held[0]
        vehicles[trip.vehicle] = held, end, last_heard
    requests, pseudonyms = sum(load.requests.values()), sum(load.pseudonyms.values())
    return Outcome(
        policy=policy,
        requests=requests,
        pseudonyms=pseudonyms,
        unused=pseudonyms - observer.heard,
        peak=load.peak(),
        observer=observer.result(),
        pca=pca.result(),
        estimate=load.estimate(capacity),
        requests_by_minute=by_minute(load.requests),
        stored_bytes=requests * capacity.ticket_bytes + pseudonyms * capacity.pseudonym_bytes,
        without_stock=evaluate(trips, policy, capacity) if stock else None,
    )
