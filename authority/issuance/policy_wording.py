"""A domain's settings and their changes in words, for the console, the commands and the log."""

from collections.abc import Mapping

from vpki.period import DAY
from vpki.policy import Policy


def policy_settings(policy: Policy) -> dict[str, str]:
    bounds = policy.lifetime_bounds
    return {
        "Policy": policy.kind,
        "Refill interval": f"{policy.refill_interval} s",
        "Pseudonym lifetime": f"{policy.pseudonym_lifetime} s",
        "Lifetimes to choose from": f"{bounds[0]} to {bounds[1]} s" if bounds else "none",
        "Longest ticket": f"{policy.max_ticket_lifetime} s",
        "Furthest start of a ticket": f"{policy.max_advance} s",
    }


def period_settings(resolution_period: int, ltc_lifetime: int) -> dict[str, str]:
    periods = {"Resolution period": resolution_period, "LTC lifetime": ltc_lifetime}
    return {name: f"{n / DAY:,g} day{'s' * (n != DAY)}" for name, n in periods.items()}


def differences(old: Mapping[str, str], new: Mapping[str, str]) -> list[str]:
    return [f"{name}: from {old[name]} to {new[name]}." for name in new if old[name] != new[name]]


def policy_differences(old: Policy, new: Policy) -> list[str]:
    return differences(policy_settings(old), policy_settings(new))
