import statistics
from collections import defaultdict

from authority import clock
from authority.node import current_node
from evaluation.bench.measure import bare_signs, bare_verifies
from evaluation.bench.probes.vehicles import TimingTransport, new_vehicle, next_interval


class Issuing:
    def __init__(self) -> None:
        self._transport = TimingTransport()
        self._cpu = defaultdict[str, list[float]](list)

    def issue(self, pca: str, count: int) -> float:
        """The time of the last request that an acquisition makes, which is the PCA's."""
        issued = next_interval(self._transport, pca=pca)
        assert len(issued) == count
        self._cpu[pca].append(self._transport.last_cpu_ms)
        return self._transport.last_ms

    def cpu_ms(self, pca: str) -> float:
        """Of all this process's threads, so with SQLite's work and without PostgreSQL's."""
        return statistics.median(self._cpu[pca])

    def bare(self, count: int) -> float:
        return bare_verifies(count) + bare_signs(count)


class Acquiring:
    """Vehicles that are enrolled, and have the directory, before anything is measured."""

    def __init__(self, vehicles: int) -> None:
        self._policy, self._ahead = current_node().authority("ltca").entry.policy_at(0), 1
        self._vehicles = [new_vehicle(TimingTransport()) for _ in range(vehicles)]
        self.acquire()

    def acquire(self) -> None:
        self._ahead += 1
        cell = self._policy.cell(clock.now() + self._ahead * self._policy.refill_interval)
        for vehicle in self._vehicles:
            vehicle.fetch(cell)
