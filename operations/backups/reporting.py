"""Recovering at once for `restore` and `recover`, and what they tell the operator."""

from typing import Any

from authority.clock import Now
from authority.models import Recovery
from authority.monitoring.restoring import restore_conditions
from authority.node import current_node
from operations.backups import recovering
from operations.backups.taking_back import Outcome
from vpki.period import show_time
from vpki.x509.identity import Role


def recover(
    given: dict[str, bytes], found: dict[str, bytes], now: Now
) -> tuple[list[str], dict[str, Any]]:
    """From the files that were `given` or `found`, and from every peer. As lines, and as JSON."""
    outcome = Outcome()
    recovering.take_files(found, now, outcome)
    unusable = recovering.take_files(given, now, outcome)
    recovering.consult_peers(now, outcome)

    lines, recovered = [f"Not used: {cause}." for cause in unusable], {}
    until = dict(Recovery.objects.values_list("authority_id", "recovered_until"))
    for local in (local for local in current_node().authorities() if local.role is not Role.RA):
        name, date = local.name, until.get(local.pk)
        recovered[name] = {
            "revocations": outcome.revocations[name],
            "tickets": outcome.tickets[name],
            "sources": outcome.sources.get(name, []),
            "until": date or None,
        }
        if sources := ", ".join(outcome.sources.get(name, ())):
            tickets = f" and {outcome.tickets[name]:,} revoked tickets" * (local.role is Role.LTCA)
            covered = f" That covers the time until {show_time(date)}." if date else ""
            count = f"{outcome.revocations[name]:,} revocations{tickets}"
            lines.append(f"{name} recovered {count}, from {sources}.{covered}")
    lines += [
        f"Not reached, and asked again by the running node: {cause}"
        for cause in outcome.failures.values()
    ]
    warnings = [condition.text for condition in restore_conditions(now)]
    fields = {"unreached": [*outcome.failures.values()], "unusable": unusable, "warnings": warnings}
    return lines + warnings, {"recovered": recovered, **fields}
