from evaluation.bench.measure import bare_signs, bare_verifies
from evaluation.bench.probes.vehicles import TimingTransport, next_interval


class Issuing:
    def __init__(self) -> None:
        self._transport = TimingTransport()

    def issue(self, pca: str, count: int) -> float:
        """The time of the last request that an acquisition makes, which is the PCA's."""
        issued = next_interval(self._transport, pca=pca)
        assert len(issued) == count
        return self._transport.last_ms

    def bare(self, count: int) -> float:
        return bare_verifies(count) + bare_signs(count)
