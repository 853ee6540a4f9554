"""From trace time to real time. Every period shrinks with the speed, and no clock is false."""

import math
from dataclasses import dataclass
from fractions import Fraction

from vpki.errors import SecmaceError
from vpki.period import CLOCK_SKEW, DAY, Period
from vpki.policy import Policy, Refill

# The most that a node can allow. It lets a P3 replay start without waiting for the real grid.
SERVER_SKEW = 300
_MOST_LEAD = SERVER_SKEW - 10
_MOST_LAG = SERVER_SKEW - CLOCK_SKEW  # a request may still queue for as long as usual


@dataclass(frozen=True, slots=True)
class Pace:
    """`policy` is the trace's with its periods divided by `speed`."""

    speed: Fraction
    policy: Policy

    def timeline(self, first_due: float, now: float) -> "Timeline":
        """Places the trace so that the request that is due first is made soon after `now`."""
        offset = float(first_due / self.speed)
        grid = self.policy.refill_interval if self.policy.kind == "P3" else 1
        origin = math.ceil((now - offset) / grid) * grid
        lead = origin + offset - now
        if lead > _MOST_LEAD and grid - lead <= _MOST_LAG:
            return Timeline(self.speed, origin - grid, lead - grid)
        return Timeline(self.speed, origin, min(lead, _MOST_LEAD))


@dataclass(frozen=True, slots=True)
class Timeline:
    """Trace time 0 is the real second `origin`. Requests are `lead` s early; late if negative."""

    speed: Fraction
    origin: int
    lead: float

    def due(self, time: float) -> float:
        return self.origin + time / self.speed - self.lead

    def refill(self, refill: Refill) -> Refill:
        # Lengths divide exactly, so rounding down changes no count and makes no tickets overlap.
        def real(period: Period) -> Period:
            return Period(*(self.origin + t // self.speed for t in (period.start, period.end)))

        return Refill(real(refill.ticket), real(refill.pseudonyms), refill.lifetime // self.speed)


def choose_pace(policy: Policy, wanted: float) -> Pace:
    """The speed nearest to `wanted` at which Γ and τ are whole seconds that the policy allows."""
    tau = policy.pseudonym_lifetime
    gamma = tau if policy.kind == "P1" else policy.refill_interval
    unit = math.gcd(gamma, tau)
    ideal = max(1, round(unit / wanted))
    speeds = [
        Fraction(unit, seconds)
        for seconds in range(max(1, ideal // 2), min(2 * ideal, DAY) + 1)
        if (interval := gamma // unit * seconds) <= DAY
        and (policy.kind != "P3" or DAY % interval == 0)
    ]
    if not speeds:
        raise SecmaceError(f"at a speed of {wanted:g}, Γ or τ would be longer than a day")
    speed = min(speeds, key=lambda each: abs(math.log(each / wanted)))
    longest = min(max(DAY, math.ceil(DAY / speed)), 366 * DAY)
    return Pace(speed, Policy(policy.kind, gamma // speed, tau // speed, None, longest, longest))
