"""After a restore, an authority refuses the periods that it may have issued and forgotten."""

from authority import audit, clock
from authority.models import Authority
from authority.node import Host, current_node
from authority.node.configuration import reconfigure
from vpki.period import show_time
from vpki.policy import Policy
from vpki.x509.identity import Role


def safe_from(host: Host, now: int) -> int:
    """A period that starts at this time or later clashes with nothing that `host` did by `now`."""
    if host.role is Role.LTCA:
        # It must not overlap a forgotten ticket, so it waits for the last one's end.
        return max(_last_end(s.policy, now) for s in host.listing.entry.policies)
    if host.role is Role.PCA:
        # It must not be a ticket that was spent, so it only waits for the last one's start. Every
        # LTCA counts, since trust may have been added after the backup. Its clock may be ahead.
        return max(_last_start(policy, now + clock.skew()) for policy in _policies(host)) + 1
    return 0


def last_pseudonym_end(host: Host, issued_by: int) -> int:
    return max(_last_end(policy, issued_by + clock.skew()) for policy in _policies(host))


def hold_after_restore(actor: str, now: int) -> None:
    for host in current_node().hosts():
        if (until := safe_from(host, now)) > host.record.refuses_before:
            set_hold(host, until, "restored from a backup", actor, now)


def set_hold(host: Host, until: int, reason: str, actor: str, now: int) -> None:
    """`until` is 0 to lift it."""
    with reconfigure(now):
        Authority.objects.filter(pk=host.pk).update(refuses_before=until)
        action = "hold-set" if until else "hold-lifted"
        detail = f"until {show_time(until)}: {reason}" if until else reason
        audit.record(host.name, actor, action, host.name, detail, now)


def describe_holds(now: int) -> tuple[list[str], dict[str, int]]:
    """Those that still refuse something: as sentences, and as times by the authority's name."""
    times = {host.name: host.record.refuses_before for host in current_node().hosts()}
    held = {name: time for name, time in times.items() if time > now}
    lines = [
        f"{name} issues nothing for periods that start before {show_time(time)}."
        for name, time in held.items()
    ]
    return lines, held


def _policies(host: Host) -> list[Policy]:
    ltcas = host.directory.with_role(Role.LTCA)
    return [s.policy for ltca in ltcas for s in ltca.entry.policies] or [Policy()]


def _last_start(policy: Policy, now: int) -> int:
    return now + policy.max_advance + clock.skew()


def _last_end(policy: Policy, now: int) -> int:
    start = _last_start(policy, now)
    return policy.cell(start).end if policy.kind == "P3" else start + policy.max_ticket_lifetime
