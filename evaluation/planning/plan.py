"""A comparison of policies on one trace, and its JSON form."""

from dataclasses import asdict, dataclass

from evaluation.planning.choices import DEFAULT
from evaluation.planning.load import Capacity
from evaluation.planning.outcome import Outcome
from evaluation.planning.stock import StockCosts, stock_costs
from evaluation.traces import Trace


@dataclass(frozen=True, slots=True)
class Plan:
    name: str
    trace: Trace
    capacity: Capacity
    outcomes: list[Outcome]
    skipped: list[str]
    stock: int = 0
    simulated_stock: int = 0  # less than `stock`, if the trace is too large for that

    def stock_costs(self, outcome: Outcome) -> StockCosts:
        return stock_costs(outcome.policy, self.stock, self.capacity)

    @property
    def headline(self) -> Outcome:
        """The default policy if it was compared, or else the first."""
        return next((o for o in self.outcomes if o.policy == DEFAULT), self.outcomes[0])

    def as_json(self) -> dict[str, object]:
        return {
            "trace": self.name,
            "trips": len(self.trace.trips),
            "vehicles": len({trip.vehicle for trip in self.trace.trips}),
            "left_out": self.trace.left_out,
            "stock": self.stock,
            "simulated_stock": self.simulated_stock,
            **self._with_stock_costs(self.headline),
            "capacity": asdict(self.capacity),
            "rows": [self._with_stock_costs(outcome) for outcome in self.outcomes],
            "skipped": self.skipped,
        }

    def _with_stock_costs(self, outcome: Outcome) -> dict[str, object]:
        costs = {"stock_costs": asdict(self.stock_costs(outcome))} if self.stock else {}
        return _row(outcome) | costs


def _row(outcome: Outcome) -> dict[str, object]:
    return {
        "policy": outcome.policy.kind,
        "gamma": outcome.refill_interval,
        "tau": outcome.policy.pseudonym_lifetime,
        "requests": outcome.requests,
        "pseudonyms": outcome.pseudonyms,
        "unused": outcome.unused,
        "peak": asdict(outcome.peak),
        "observer": asdict(outcome.observer),
        "pca": asdict(outcome.pca),
        "estimate": asdict(outcome.estimate),
        "stored_bytes": outcome.stored_bytes,
        "without_stock": outcome.without_stock and _row(outcome.without_stock),
    }
