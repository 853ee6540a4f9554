"""What one policy costs and gives away on one trace."""

from collections import Counter
from collections.abc import Iterable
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

    @property
    def refill_interval(self) -> int | None:
        """None under P1, whose tickets follow the trip."""
        return None if self.policy.kind == "P1" else self.policy.refill_interval

    @property
    def unused_share(self) -> float:
        return self.unused / self.pseudonyms


# A vehicle's last refill, the end of its driving so far, and the start of its last pseudonym.
_Vehicle = tuple[Refill | None, int, int]
_NEW: _Vehicle = (None, -1, -1)


def evaluate(trips: Iterable[Trip], policy: Policy, capacity: Capacity) -> Outcome:
    """One pass over `trips`: at least one, in order of departure."""
    load, observer, pca = Load(), Observer(policy.pseudonym_lifetime), CuriousPca()
    vehicles: dict[str, _Vehicle] = {}
    for trip, refills in refills_by_trip(trips, policy):
        held, driven, last_heard = vehicles.get(trip.vehicle, _NEW)
        start, end = trip.period.start, trip.period.end
        if end <= driven:
            continue
        # Trips of one vehicle that touch or overlap are one drive.
        driving = start <= driven
        if driving:
            start = driven
        if held is not None:  # only the last refill can outlast the trip that needed it
            last_heard = observer.hear(held.pseudonyms, start, end, last_heard, driving)
        for refill, due in refills:
            load.add(due, refill.count)
            pca.serve(refill, held)
            last_heard = observer.hear(refill.pseudonyms, start, end, last_heard, driving)
            held = refill
        vehicles[trip.vehicle] = held, end, last_heard
    pseudonyms = sum(load.pseudonyms.values())
    return Outcome(
        policy=policy,
        requests=sum(load.requests.values()),
        pseudonyms=pseudonyms,
        unused=pseudonyms - observer.heard,
        peak=load.peak(),
        observer=observer.result(),
        pca=pca.result(),
        estimate=load.estimate(capacity),
        requests_by_minute=by_minute(load.requests),
    )
