"""Domains and their policies."""

import msgspec

from authority import audit
from authority.configuration import reconfigure
from authority.models import Authority, Domain, PolicyChange
from vpki.directory import DIRECTORY_LIFETIME
from vpki.errors import Code, Refusal
from vpki.identity import check_name
from vpki.period import DAY, show_time
from vpki.policy import Policy, next_boundary, policy_at

_LONGEST = 30 * 365 * DAY


def find_domain(name: str) -> Domain:
    domain = Domain.objects.filter(name=name).first()
    if domain is None:
        raise Refusal(Code.NOT_FOUND, f"this node has no domain {name!r}; see `create_domain`")
    return domain


def create_domain(
    name: str,
    policy: Policy,
    actor: str,
    now: int,
    *,
    resolution_period: int | None = None,
    ltc_lifetime: int | None = None,
) -> Domain:
    check_name(name, "a domain")
    with reconfigure(now):
        if Domain.objects.filter(name=name).exists():
            raise Refusal(Code.CONFLICT, f"the domain {name} already exists")
        domain = Domain(name=name)
        _set_periods(domain, resolution_period, ltc_lifetime)
        PolicyChange.objects.create(domain=domain, since=0, policy=msgspec.to_builtins(policy))
        audit.record("", actor, "domain-created", name, str(policy), now)
    return domain


def policy_change_time(domain: Domain, policy: Policy, now: int) -> int:
    """The first boundary of both policies by which every vehicle has read the new directory."""
    earliest = now + DIRECTORY_LIFETIME
    return next_boundary([policy_at(domain.schedule(), earliest), policy], earliest)


def change_policy(domain: Domain, policy: Policy, actor: str, now: int) -> int:
    """Returns when it takes effect. Tickets that are already issued keep their policy."""
    with reconfigure(now):
        since = policy_change_time(domain, policy, now)
        domain.policy_changes.filter(since__gte=since).delete()
        domain.policy_changes.create(since=since, policy=msgspec.to_builtins(policy))
        detail = f"{policy}, from {show_time(since)}"
        audit.record(_ltca_name(domain), actor, "policy-changed", domain.name, detail, now)
    return since


def change_periods(
    domain: Domain, actor: str, now: int, resolution_period: int | None, ltc_lifetime: int | None
) -> None:
    with reconfigure(now):
        _set_periods(domain, resolution_period, ltc_lifetime)
        detail = f"records kept {domain.resolution_period} s, LTCs last {domain.ltc_lifetime} s"
        audit.record(_ltca_name(domain), actor, "periods-changed", domain.name, detail, now)


def _set_periods(domain: Domain, resolution_period: int | None, ltc_lifetime: int | None) -> None:
    for field, value in (("resolution_period", resolution_period), ("ltc_lifetime", ltc_lifetime)):
        if value is None:
            continue
        if not DAY <= value <= _LONGEST:
            raise Refusal(Code.POLICY, f"the {field.replace('_', ' ')} must be 1 day to 30 years")
        setattr(domain, field, value)
    domain.save()


def _ltca_name(domain: Domain) -> str:
    ltca = Authority.objects.filter(role="ltca", domain_name=domain.name).first()
    return ltca.name if ltca else ""
