"""Which combinations of policy, Γ and τ to compare."""

from collections.abc import Sequence
from itertools import product

from vpki.errors import Refusal, SecmaceError
from vpki.policy import KINDS, Kind, Policy

DEFAULT = Policy()
REFILL_INTERVALS = (300, 600, 1800)
PSEUDONYM_LIFETIMES = (30, 60, 300)


def choose_policies(
    kinds: Sequence[Kind] | None, intervals: Sequence[int] | None, lifetimes: Sequence[int] | None
) -> tuple[list[Policy], list[str]]:
    """The combinations that a domain could have, and the reason against each of the others."""
    single = kinds is not None and len(set(kinds)) == 1
    intervals = intervals or ([DEFAULT.refill_interval] if single else REFILL_INTERVALS)
    lifetimes = lifetimes or ([DEFAULT.pseudonym_lifetime] if single else PSEUDONYM_LIFETIMES)
    policies: list[Policy] = []
    skipped: list[str] = []
    for kind in kinds or KINDS:
        own_intervals = [DEFAULT.refill_interval] if kind == "P1" else intervals
        for interval, lifetime in product(own_intervals, lifetimes):
            try:
                policies.append(Policy(kind, interval, lifetime))
            except Refusal as refusal:
                skipped.append(f"{label(kind, interval, lifetime)}: {refusal}")
    if not policies:
        raise SecmaceError(skipped[0])
    return list(dict.fromkeys(policies)), list(dict.fromkeys(skipped))


def label(kind: Kind, interval: int, lifetime: int) -> str:
    return f"{kind}, τ {lifetime} s" if kind == "P1" else f"{kind}, Γ {interval} s, τ {lifetime} s"
