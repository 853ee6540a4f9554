"""After going back in time, an authority refuses the periods that it may have issued and forgotten.

The freeze is reckoned from the latest time at which that may have happened. Until every peer has
answered and they agree with the clock, whatever it gains on the node's own count is added.
"""

import msgspec

from authority import audit, clock
from authority.clock import Now
from authority.federation import copies
from authority.models import Authority, Recovery
from authority.node import LocalAuthority, current_node
from authority.node.configuration import reconfigure
from vpki.directory.entries import LostRecords
from vpki.period import show_time
from vpki.policy import Policy
from vpki.x509.identity import Role


def refuses_before(local: LocalAuthority, now: int) -> int:
    """The clock may have been put right since the last `review`."""
    return local.record.refuses_before + max(0, _gained(local, Now(now)))


def last_pseudonym_end(local: LocalAuthority, issued_by: int) -> int:
    return max(_last_end(policy, issued_by + clock.skew()) for policy in _policies(local))


def freeze_after_restore(actor: str, now: Now, since: int) -> None:
    """Nothing is known of what was issued after `since`."""
    for local in current_node().authorities():
        if local.role is not Role.RA:
            lost, until = _reckon(local, since, max(now.latest, since))
            until, origin = max(until, refuses_before(local, now)), lost.until - now.counted
            losses = [*local.record.losses, lost]
            _store(local, until, origin, losses, "it has gone back in time", actor, now)


def review(local: LocalAuthority, now: Now, *, has_learnt: bool) -> None:
    """With `has_learnt`, the peers have just told of policies that may be wider."""
    if (origin := local.record.hold_origin) is None:
        return
    *earlier, lost = local.record.losses
    gained, held = _gained(local, now), local.record.refuses_before
    if not now.peers_agree:  # the clock alone never shortens it
        gained = max(0, gained)
    if has_learnt or now.peers_agree:
        lost, until = _reckon(local, lost.since, lost.until + gained)
        until = until if gained < 0 else max(until, held)
    else:
        lost = LostRecords(lost.since, lost.until + gained, lost.valid_until + gained)
        until = held + gained
    # A peer that has yet to answer may tell of a wider policy.
    is_known = now.peers_agree and not copies.unanswered(local)
    is_final = is_known or origin + gained + now.counted > lost.valid_until
    if is_final or gained or until != held:
        why = "its clock was wrong, or it was stopped" if gained else "a policy was wider"
        watched = None if is_final else origin + gained
        _store(local, until, watched, [*earlier, lost], why, "recovery", now)


def set_freeze(local: LocalAuthority, until: int, reason: str, actor: str, now: int) -> None:
    """On an operator's word. `until` is 0 to lift it."""
    with reconfigure(now):
        Authority.objects.filter(pk=local.pk).update(refuses_before=until, hold_origin=None)
        _record(local, until, reason, actor, now)


def describe_freezes(now: int) -> tuple[list[str], dict[str, int]]:
    """Those that still refuse something: as sentences, and as times by the authority's name."""
    times = {local.name: refuses_before(local, now) for local in current_node().authorities()}
    held = {name: time for name, time in times.items() if time > now}
    lines = [
        f"{name} issues nothing for periods that start before {show_time(time)}."
        for name, time in held.items()
    ]
    return lines, held


def _gained(local: LocalAuthority, now: Now) -> int:
    """By how much later than was thought the node may have gone back."""
    if (origin := local.record.hold_origin) is None:
        return 0
    gained = now.latest - now.counted - origin
    return gained if abs(gained) > clock.tolerance() else 0


def _reckon(local: LocalAuthority, since: int, at: int) -> tuple[LostRecords, int]:
    """What `host` may have issued by `at`, and from when a period cannot clash with that."""
    if local.role is Role.LTCA:
        # It must not overlap a forgotten ticket, so it waits for the last one's end.
        safe = end = max(_last_end(policy, at) for policy in local.entry.all_policies)
    else:
        # It must not be a ticket that was spent, so it only waits for the last one's start. Every
        # LTCA counts, since trust may have been added after the backup. Its clock may be ahead.
        safe = max(_last_start(policy, at + clock.skew()) for policy in _policies(local)) + 1
        end = last_pseudonym_end(local, at)
    return LostRecords(int(min(since, at)), int(at), end), safe


def _store(
    local: LocalAuthority,
    until: int,
    origin: int | None,
    losses: list[LostRecords],
    reason: str,
    actor: str,
    now: int,
) -> None:
    with reconfigure(now, must_publish=False):
        # Unless an operator or another replica has changed it meanwhile.
        same = {name: getattr(local.record, name) for name in ("refuses_before", "hold_origin")}
        changed = Authority.objects.filter(pk=local.pk, **same).update(
            refuses_before=until, hold_origin=origin, lost_records=msgspec.to_builtins(losses)
        )
        if changed:
            Recovery.objects.filter(authority_id=local.pk).update(restored_at=losses[-1].until)
        if changed and until != local.record.refuses_before:
            _record(local, until, reason, actor, now)


def _record(local: LocalAuthority, until: int, reason: str, actor: str, now: int) -> None:
    detail = f"until {show_time(until)}: {reason}" if until else reason
    if old := local.record.refuses_before:
        detail += f" (it lasted until {show_time(old)})"
    audit.record(local.name, actor, "hold-set" if until else "hold-lifted", local.name, detail, now)


def _policies(local: LocalAuthority) -> list[Policy]:
    ltcas = local.directory.with_role(Role.LTCA)
    return [policy for ltca in ltcas for policy in ltca.all_policies] or [Policy()]


def _last_start(policy: Policy, now: int) -> int:
    return now + policy.max_advance + clock.skew()


def _last_end(policy: Policy, now: int) -> int:
    start = _last_start(policy, now)
    return policy.cell(start).end if policy.kind == "P3" else start + policy.max_ticket_lifetime
