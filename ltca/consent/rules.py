"""Changing the rules. Tightening takes one operator, and loosening two if the domain says so."""

import msgspec
from django.contrib.auth.models import User
from msgspec import Struct

from authority import audit
from authority.clock import Now
from authority.issuance import domains
from authority.models import Authority, OperatorRole
from authority.node import LocalAuthority
from authority.node.configuration import reconfigure
from authority.operators.accounts import require_role
from authority.operators.second_operator import require_another_person
from vpki.directory.entries import ConsentRules
from vpki.errors import Code, Refusal
from vpki.period import DAY

LONGEST_LAPSE = 90 * DAY
MOST_A_DAY = 1_000_000
_PROPOSAL_LIFETIME = 7 * DAY
_WAITS = "What is looser waits for a second operator."


class Proposed(Struct, frozen=True):
    rules: ConsentRules
    by: str
    at: int
    epoch: str = ""  # it lapses in a restore, since it may have been rejected in the lost hours


def in_force(local: LocalAuthority) -> ConsentRules:
    return Authority.objects.get(pk=local.pk).consent_rules


def proposed(local: LocalAuthority, now: int) -> Proposed | None:
    record = Authority.objects.get(pk=local.pk)
    if not record.proposed_consent:
        return None
    found = msgspec.convert(record.proposed_consent, Proposed)
    is_recent = abs(Now(now).present - found.at) < _PROPOSAL_LIFETIME
    return found if is_recent and found.epoch == record.epoch else None


def describe(rules: ConsentRules) -> list[str]:
    def capped(most: int | None, what: str) -> str:
        if most is None:
            return f"An RA gets any number of {what} with no operator here."
        return f"Each RA gets {most:,} {what} in 24 hours. More wait for an operator here."

    each = "Each identification waits for an operator here."
    if rules.identifications is not None:
        each += f" Without that rule, each RA would get {rules.identifications:,} in 24 hours."
    return [
        each if rules.identify else capped(rules.identifications, "identifications"),
        capped(rules.evictions, "evictions"),
        f"A request lapses after {rules.lapse / 3600:,g} hours.",
    ]


def replaced(old: ConsentRules, new: ConsentRules) -> list[str]:
    return [f"Before: {line}" for line in describe(old) if line not in describe(new)]


def change(local: LocalAuthority, actor: str, now: int, /, **changes: object) -> str:
    """What is stricter holds at once. Returns what has happened, or nothing if nothing has."""
    wanted = msgspec.structs.replace(old := in_force(local), **changes)
    waits = _takes_two(local) and wanted == getattr(proposed(local, now), "rules", None)
    if waits or wanted == old:
        return "" if wanted == old else _WAITS
    with reconfigure(now):
        old = in_force(local)
        _check(wanted := msgspec.structs.replace(old, **changes))
        new, said = _stricter(old, wanted) if _takes_two(local) else wanted, []
        lapsed = _lapse_proposal(local, actor, now)
        if new != old:
            put_in_force(local, new, actor, now)
            said += describe(new)
        if new != wanted:
            proposal = Proposed(wanted, actor, Now(now).present, local.record.epoch)
            _store_proposal(local, msgspec.to_builtins(proposal))
            detail = " ".join([*describe(wanted), *replaced(new, wanted)])
            audit.record(local.name, actor, "consent-rules-proposed", local.name, detail, now)
            said.append(_WAITS)
    return " ".join(said + lapsed)


def approve(local: LocalAuthority, user: User, shown: Proposed | None, now: int) -> None:
    require_role(user, local, OperatorRole.LTCA_OPERATOR)
    with reconfigure(now):
        proposal = _require_proposal(local, now)
        if proposal != shown:
            raise Refusal(Code.CONFLICT, "the proposal has changed meanwhile; read it again")
        require_another_person(proposal.by, user)
        _store_proposal(local, {})
        put_in_force(local, proposal.rules, user.username, now, f"Proposed by {proposal.by}.")


def reject(local: LocalAuthority, actor: str, now: int) -> None:
    with reconfigure(now):
        detail = " ".join(describe(_require_proposal(local, now).rules))
        _store_proposal(local, {})
        audit.record(local.name, actor, "consent-rules-rejected", local.name, detail, now)


def put_in_force(
    local: LocalAuthority, rules: ConsentRules, actor: str, now: int, *notes: str
) -> None:
    """Inside `reconfigure`. A proposal ends with it, or it would undo what it has not seen."""
    _lapse_proposal(local, actor, now)
    detail = " ".join([*describe(rules), *replaced(in_force(local), rules), *notes])
    Authority.objects.filter(pk=local.pk).update(consent=msgspec.to_builtins(rules))
    audit.record(local.name, actor, "consent-rules-set", local.name, detail, now)


def _lapse_proposal(local: LocalAuthority, actor: str, now: int) -> list[str]:
    proposal = proposed(local, now)
    _store_proposal(local, {})
    if proposal is None:
        return []
    detail = " ".join([*describe(proposal.rules), f"Proposed by {proposal.by}."])
    audit.record(local.name, actor, "consent-rules-lapsed", local.name, detail, now)
    return [f"The earlier proposal of {proposal.by} has lapsed."]


def _takes_two(local: LocalAuthority) -> bool:
    return domains.find_domain(local.record.domain_name).revocation_takes_two


def _store_proposal(local: LocalAuthority, proposal: object) -> None:
    Authority.objects.filter(pk=local.pk).update(proposed_consent=proposal)


def _require_proposal(local: LocalAuthority, now: int) -> Proposed:
    if (proposal := proposed(local, now)) is None:
        raise Refusal(Code.NOT_FOUND, f"no change of the rules waits at {local.name}")
    return proposal


def _check(rules: ConsentRules) -> None:
    if not 0 < rules.lapse <= LONGEST_LAPSE:
        raise Refusal(Code.POLICY, f"a request must lapse within {LONGEST_LAPSE // DAY} days")
    if not all(0 <= (most or 0) <= MOST_A_DAY for most in (rules.identifications, rules.evictions)):
        raise Refusal(Code.POLICY, f"a cap is 0 to {MOST_A_DAY:,}, or none")


def _stricter(one: ConsentRules, other: ConsentRules) -> ConsentRules:
    def lower(*caps: int | None) -> int | None:
        return min((most for most in caps if most is not None), default=None)

    return ConsentRules(
        one.identify or other.identify,
        lower(one.identifications, other.identifications),
        lower(one.evictions, other.evictions),
        min(one.lapse, other.lapse),
    )
