"""What `restore` and `recover` take from files, and tell the operator."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from authority.models import Recovery
from authority.monitoring.conditions import restore_conditions
from authority.node import current_node
from authority.revocation import saved_crls
from secmace_site.backups import recovering
from vpki.encoding.files import read_file
from vpki.errors import Refusal
from vpki.period import show_time
from vpki.x509.identity import Role


def read_saved(paths: list[Path]) -> dict[str, bytes]:
    """Files, and the CRLs in folders such as a home's `crls`."""
    files = [f for p in paths for f in (sorted(p.glob("*.crl")) if p.is_dir() else [p])]
    return {str(file): read_file(file) for file in files}


def read_own_saved() -> dict[str, bytes]:
    return read_saved([saved_crls.folder()]) if saved_crls.folder().is_dir() else {}


def recover(
    given: dict[str, bytes], found: dict[str, bytes], now: int
) -> tuple[list[str], dict[str, Any]]:
    """From the files that were `given` or `found`, and from every peer. As lines, and as JSON."""
    outcome, unusable = recovering.Outcome(), []
    for name, document in found.items():
        with suppress(Refusal):
            recovering.take(document, name, now, outcome)
    for name, document in given.items():
        try:
            recovering.take(document, name, now, outcome)
        except Refusal as refusal:
            unusable.append(str(refusal))
    recovering.ask_peers(now, outcome)

    lines, recovered = [f"Not used: {cause}." for cause in unusable], {}
    until = dict(Recovery.objects.values_list("authority_id", "recovered_until"))
    for host in (host for host in current_node().hosts() if host.role is not Role.RA):
        name, date = host.name, until.get(host.pk)
        recovered[name] = {
            "revocations": outcome.revocations[name],
            "tickets": outcome.tickets[name],
            "sources": outcome.sources.get(name, []),
            "until": date or None,
        }
        if sources := ", ".join(outcome.sources.get(name, ())):
            tickets = f" and {outcome.tickets[name]:,} revoked tickets" * (host.role is Role.LTCA)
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
