"""Domains and their policies."""

from collections.abc import Iterable, Sequence

import msgspec
from django.apps import apps
from django.db.models import F, Max, Q

from authority import audit
from authority.clock import Now
from authority.issuance.policy_wording import differences, period_settings, policy_differences
from authority.models import Authority, Domain, NodeState, PolicyChange, TicketRecord
from authority.node import LocalAuthority, current_node, timekeeping
from authority.node.configuration import reconfigure
from authority.storage import locks
from authority.storage.transactions import atomic
from vpki.directory import DIRECTORY_LIFETIME
from vpki.errors import Code, Refusal
from vpki.period import DAY, show_duration, show_time
from vpki.policy import Policy, ScheduledPolicy, next_boundary, policy_at
from vpki.x509.identity import Role, check_name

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
    """The first boundary of both policies after every ticket and directory that is out.

    A vehicle that held a ticket beyond it would have a gap, or lifetimes that single it out.
    """
    noticed = Now(now).present + DIRECTORY_LIFETIME
    schedule, since = domain.schedule(), max(noticed, _last_issued(domain))
    # Rounding up may pass a change that is already scheduled, whose grid then counts instead.
    while (boundary := next_boundary([policy_at(schedule, since - 1), policy], since)) != since:
        since = boundary
    return since


def policy_effects(domain: Domain, policy: Policy, now: int) -> list[str]:
    """Each value that `policy` would change, and each scheduled policy that it would replace."""
    schedule, since = domain.schedule(), policy_change_time(domain, policy, now)
    replaced = (
        f"It replaces the policy that was to take effect at {show_time(each.since)}: {each.policy}."
        for each in schedule
        if each.since >= since
    )
    longer = policy.max_advance > schedule[-1].policy.max_advance
    stock = stock_effects(domain, policy) if longer else []
    return [*policy_differences(schedule[-1].policy, policy), *replaced, *stock]


def stock_effects(domain: Domain, policy: Policy) -> list[str]:
    """What cannot be taken back once vehicles hold more than a day of stock."""
    if policy.max_advance <= DAY:
        return []
    stock = show_duration(policy.max_advance)
    said = [
        f"Vehicles may stock {stock}. A later change of policy, a key rollover and a replaced "
        "unit each wait that long, and so does the freeze after a restore."
    ]
    if domain.ltc_lifetime < 3 * policy.max_advance:
        short = show_duration(domain.ltc_lifetime)
        said.append(f"LTCs last only {short}, so a car that was parked may have to enrol again.")
    return said


def ltc_limits(domain: Domain, lifetime: int, now: int) -> list[str]:
    """Where LTCs would not last as long as `lifetime`."""
    ltcas = (
        x for x in current_node().authorities(Role.LTCA) if x.record.domain_name == domain.name
    )
    return [
        f"No LTC outlasts its issuer: those of {name} end by {show_time(end)}, which is "
        f"{(end - now) // DAY:,} days away, until it has a new key."
        for name, end in ((x.name, x.key_at(now).certificate.period.end) for x in ltcas)
        if now + lifetime > end
    ]


def change_policy(domain: Domain, policy: Policy, actor: str, now: int) -> int:
    """Returns when it takes effect. Every ticket that is already issued has ended by then."""
    with reconfigure(now):
        # Not a row's lock, which a stream of sharers could keep from the change for ever.
        locks.hold(locks.Lock.POLICIES)
        since = policy_change_time(domain, policy, now)
        detail = " ".join(
            [f"{policy}, from {show_time(since)}.", *policy_effects(domain, policy, now)]
        )
        domain.policy_changes.filter(since__gte=since).delete()
        stored = msgspec.to_builtins(policy)
        domain.policy_changes.create(since=since, policy=stored, scheduled_at=Now(now).present)
        audit.record(_ltca_name(domain), actor, "policy-changed", domain.name, detail, now)
    return since


def put_back_policies(
    domain: Domain,
    known: Sequence[ScheduledPolicy],
    signed: Sequence[ScheduledPolicy],
    actor: str,
    now: int,
) -> None:
    """`signed` is the schedule as it was in lost hours, and `known` as it was before them."""
    with reconfigure(now, must_publish=False):
        replaced = [x.since for x in known if x.since > signed[0].since and x not in signed]
        domain.policy_changes.filter(since__in=replaced).delete()
        for each in (x for x in signed if x not in known):
            stored = {"policy": msgspec.to_builtins(each.policy)}
            domain.policy_changes.update_or_create(since=each.since, defaults=stored)
            detail = f"{each.policy}, from {show_time(each.since)}"
            audit.record(_ltca_name(domain), actor, "policy-changed", domain.name, detail, now)


def redate_policy(local: LocalAuthority, now: Now) -> None:
    """A change that was made by a clock that was ahead would come as much too late."""
    last, name = local.entry.claims.policies[-1], local.entry.domain
    if last.since <= now:
        return
    scheduled_at = find_domain(name).policy_changes.latest("since").scheduled_at
    if not timekeeping.was_ahead(scheduled_at, f"the next policy of {name}", now):
        return
    with atomic():
        NodeState.objects.select_for_update().first()  # so no operator's change comes in between
        domain = find_domain(name)
        sooner = policy_change_time(domain, last.policy, now) < last.since
        if sooner and domain.schedule()[-1] == last:
            change_policy(domain, last.policy, "scheduler", now)


def lock_policy(local: LocalAuthority, starts: Iterable[int], now: int) -> None:
    """Inside the transaction that stores tickets with these starts.

    A change of policy then either waits and sees them, or came first and is noticed here.
    """
    # No change reaches the near future, so the usual request pays nothing.
    distant = [start for start in starts if start > now + DIRECTORY_LIFETIME // 2]
    if not distant:
        return
    locks.hold(locks.Lock.POLICIES, shared=True)
    latest = current_node().authority(local.name).entry
    if any(latest.policy_at(start) != local.entry.policy_at(start) for start in distant):
        raise Refusal(Code.UNAVAILABLE, "the policy has just changed; try again", retry_after=1)


def _last_issued(domain: Domain) -> int:
    """When the domain's last ticket ends, counting those that a restore has forgotten."""
    tables = [model for model in apps.get_models() if issubclass(model, TicketRecord)]
    # Not those of public stations, which last longer, and which no policy of the domain governs.
    longest = max(each.policy.max_ticket_lifetime for each in domain.schedule())
    governed, ends = Q(start__gte=F("end") - longest), [0]
    for ltca in Authority.objects.filter(role="ltca", domain_name=domain.name):
        issued = (
            table._default_manager.filter(
                governed if hasattr(table, "start") else Q(), authority=ltca
            )
            for table in tables
        )
        ends += [rows.aggregate(last=Max("end"))["last"] or 0 for rows in issued]
        ends.append(ltca.refuses_before)
    return max(ends)


def change_periods(
    domain: Domain, actor: str, now: int, resolution_period: int | None, ltc_lifetime: int | None
) -> list[str]:
    """None leaves a period as it is stored. Returns what changed."""
    with reconfigure(now):
        domain.refresh_from_db()
        old = period_settings(domain.resolution_period, domain.ltc_lifetime)
        _set_periods(domain, resolution_period, ltc_lifetime)
        said = differences(old, period_settings(domain.resolution_period, domain.ltc_lifetime))
        if said:
            detail = " ".join(said)
            audit.record(_ltca_name(domain), actor, "periods-changed", domain.name, detail, now)
    return said + ltc_limits(domain, ltc_lifetime or 0, now)


def set_revocation_operators(domain: Domain, number: int, actor: str, now: int) -> None:
    """Only the shell offers 1, or an operator could lift the rule, revoke, and put it back."""
    with atomic():
        old = 1 + find_domain(domain.name).revocation_takes_two
        domain.revocation_takes_two = number == 2
        domain.save(update_fields=["revocation_takes_two"])
        detail = f"a revocation takes {'two operators' if number == 2 else 'one operator'}"
        detail += f", and took {old}" if old != number else ""
        audit.record(_ltca_name(domain), actor, "revocation-rule-set", domain.name, detail, now)


def _set_periods(domain: Domain, resolution_period: int | None, ltc_lifetime: int | None) -> None:
    for field, value in (("resolution_period", resolution_period), ("ltc_lifetime", ltc_lifetime)):
        if value is None:
            continue
        if not DAY <= value <= _LONGEST:
            raise Refusal(Code.POLICY, f"the {field.replace('_', ' ')} must be 1 day to 30 years")
        setattr(domain, field, value)
    # Not every field: a stale copy must not undo the rule on revocations.
    domain.save(update_fields=["resolution_period", "ltc_lifetime"] if domain.pk else None)


def _ltca_name(domain: Domain) -> str:
    ltca = Authority.objects.filter(role="ltca", domain_name=domain.name).first()
    return ltca.name if ltca else ""
