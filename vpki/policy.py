"""The three acquisition policies: what a vehicle asks for, and what the authorities accept."""

import math
import random
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

from msgspec import Struct

from vpki.errors import Code, Refusal
from vpki.limits import MAX_KEYS
from vpki.period import DAY, Period, show_time

Kind = Literal["P1", "P2", "P3"]
KINDS: tuple[Kind, ...] = ("P1", "P2", "P3")
_LONGEST = 366 * DAY


def _violation(detail: str) -> Refusal:
    return Refusal(Code.POLICY, detail)


@dataclass(frozen=True, slots=True)
class Refill:
    """One acquisition: a ticket, and the part of it to fill with pseudonyms."""

    ticket: Period
    pseudonyms: Period
    lifetime: int

    @property
    def count(self) -> int:
        return -(-self.pseudonyms.length // self.lifetime)

    @property
    def slots(self) -> list[Period]:
        return self.pseudonyms.split(self.lifetime)


class Policy(Struct, frozen=True):
    kind: Kind = "P3"
    refill_interval: int = 600
    pseudonym_lifetime: int = 60
    # The shortest and longest lifetime that a vehicle may choose under P1. None fixes it.
    lifetime_bounds: tuple[int, int] | None = None
    max_ticket_lifetime: int = DAY
    max_advance: int = DAY

    def __post_init__(self) -> None:
        interval, lifetime = self.refill_interval, self.pseudonym_lifetime
        if self.kind not in KINDS:
            raise _violation(f"the policy must be P1, P2 or P3, not {self.kind}")
        for name in ("refill_interval", "pseudonym_lifetime", "max_ticket_lifetime", "max_advance"):
            if not 1 <= getattr(self, name) <= _LONGEST:
                raise _violation(f"the {name.replace('_', ' ')} must be 1 to {_LONGEST} seconds")
        shortest, longest = self.lifetime_bounds or (lifetime, lifetime)
        if self.lifetime_bounds and self.kind != "P1":
            raise _violation("only P1 lets vehicles choose their pseudonym lifetime")
        if not 1 <= shortest <= lifetime <= longest <= self.max_ticket_lifetime:
            raise _violation(
                "the pseudonym lifetime must lie within its bounds and the longest ticket"
            )
        if self.kind == "P1":
            return
        if not lifetime <= interval <= self.max_ticket_lifetime:
            raise _violation(
                f"the refill interval ({interval} s) must be at least the pseudonym lifetime "
                f"({lifetime} s) and at most the longest ticket ({self.max_ticket_lifetime} s)"
            )
        if interval > lifetime * MAX_KEYS:
            raise _violation(f"a refill interval may hold at most {MAX_KEYS} pseudonyms")
        if self.kind == "P3" and DAY % interval:
            raise _violation(f"under P3 the refill interval must divide a day; {interval} does not")
        if self.kind == "P3" and interval % lifetime:
            raise _violation(
                f"under P3 the pseudonym lifetime must divide the refill interval; "
                f"{lifetime} does not divide {interval}"
            )

    def __str__(self) -> str:
        interval = "" if self.kind == "P1" else f", refill every {self.refill_interval} s"
        return f"{self.kind}{interval}, pseudonyms of {self.pseudonym_lifetime} s"

    @property
    def reach(self) -> int:
        """How far ahead a ticket that is issued now can end."""
        length = self.refill_interval if self.kind == "P3" else self.max_ticket_lifetime
        return self.max_advance + length

    def cell(self, time: int) -> Period:
        """The P3 interval around `time`. It divides a day, so the epoch lies on its grid."""
        start = time - time % self.refill_interval
        return Period(start, start + self.refill_interval)

    # What the vehicle asks for

    def next_refill(self, wanted: Period, now: int, lifetime: int | None = None) -> Refill:
        """The acquisition that covers the start of `wanted`, for a vehicle that asks at `now`."""
        lifetime = self._lifetime(lifetime)
        if self.kind == "P3":
            cell = self.cell(wanted.start)
            first = self._first_slot(cell, min(now, wanted.start))
            return Refill(cell, Period(first, cell.end), lifetime)
        length = self.refill_interval
        if self.kind == "P1":
            most = min(MAX_KEYS, self.max_ticket_lifetime // lifetime)
            length = min(-(-wanted.length // lifetime), most) * lifetime
        period = Period(wanted.start, wanted.start + length)
        return Refill(period, period, lifetime)

    def refills(self, wanted: Period, now: int, lifetime: int | None = None) -> Iterator[Refill]:
        """Every acquisition that it takes to cover `wanted`."""
        start = wanted.start
        while start < wanted.end:
            refill = self.next_refill(Period(start, wanted.end), now, lifetime)
            yield refill
            start = refill.ticket.end

    def refill_time(self, runs_out: int, now: float, rng: random.Random) -> float:
        """When to refill: a random moment, or all of a P3 domain would ask at the boundary.

        The last fifth of the window is kept for retries.
        """
        opens = max(now, runs_out - min(self.refill_interval, self.max_advance))
        return opens + rng.random() * 0.8 * max(0, runs_out - opens)

    # What the authorities accept

    def check_ticket(self, period: Period, now: int, skew: int) -> None:
        if period.end <= now - skew:
            raise _violation(f"the period ended at {show_time(period.end)}")
        if period.start > now + self.max_advance + skew:
            raise _violation(f"a ticket may start at most {self.max_advance} s ahead")
        if period.length > self.max_ticket_lifetime:
            raise _violation(f"a ticket may last at most {self.max_ticket_lifetime} s")
        if self.kind == "P2" and period.length < self.refill_interval:
            raise _violation(f"under P2 a ticket lasts at least {self.refill_interval} s")
        if self.kind == "P3" and period != self.cell(period.start):
            raise _violation(
                f"under P3 a ticket is one interval of {self.refill_interval} s on the grid "
                f"from UTC midnight, such as {self.cell(period.start)}"
            )

    def check_refill(self, refill: Refill, now: int, skew: int) -> None:
        ticket, period = refill.ticket, refill.pseudonyms
        self._lifetime(refill.lifetime)
        if not ticket.covers(period):
            raise _violation(f"the period {period} is not inside the ticket's, {ticket}")
        if period.end <= now - skew:
            raise Refusal(Code.EXPIRED, f"the period ended at {show_time(period.end)}")
        if self.kind != "P3":
            return
        earliest, latest = (self._first_slot(ticket, now + d) for d in (-skew, skew))
        aligned = period.start % self.pseudonym_lifetime == 0 and ticket == self.cell(ticket.start)
        if not (aligned and earliest <= period.start <= latest and period.end == ticket.end):
            expected = Period(self._first_slot(ticket, now), ticket.end)
            raise _violation(f"under P3 a request takes every unexpired slot: {expected}")

    def _first_slot(self, cell: Period, now: int) -> int:
        time = min(max(now, cell.start), cell.end - 1)
        return max(cell.start, time - time % self.pseudonym_lifetime)

    def _lifetime(self, chosen: int | None) -> int:
        if chosen is None:
            return self.pseudonym_lifetime
        shortest, longest = self.lifetime_bounds or (self.pseudonym_lifetime,) * 2
        if not shortest <= chosen <= longest:
            allowed = f"{shortest}" if shortest == longest else f"{shortest} to {longest}"
            raise _violation(f"the pseudonym lifetime must be {allowed} s, not {chosen} s")
        return chosen


# For a month of stock: few enough pseudonyms that a thousand evictions keep the lists small.
PRESETS = {"online": Policy(), "offline": Policy("P3", 7200, 1800, max_advance=30 * DAY)}


class ScheduledPolicy(Struct, frozen=True):
    """`policy` governs the tickets that start at `since` or later."""

    since: int
    policy: Policy


def policy_at(schedule: Sequence[ScheduledPolicy], time: int) -> Policy:
    """The policy in force at `time`, from a schedule in order of `since`."""
    return next((s for s in reversed(schedule) if s.since <= time), schedule[0]).policy


def next_boundary(policies: Sequence[Policy], time: int) -> int:
    """The first second from `time` on that cuts no P3 interval of any of `policies`."""
    step = math.lcm(*(p.refill_interval for p in policies if p.kind == "P3"))
    return -(-time // step) * step
