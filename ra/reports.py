"""Misbehaviour reports from vehicles."""

from dataclasses import dataclass

from django.db.models import Count, Max

from authority.admission import rate_limits
from authority.federation.authentication import require_unrevoked, verify_under_pseudonym
from authority.node import Host, counters
from ra.models import Report
from vpki.encoding.pem import read_binary
from vpki.errors import Code, Refusal
from vpki.formats.registry import read_accusation
from vpki.period import DAY
from vpki.protocol.messages import MisbehaviourReport

SHOWN_FOR = 30 * DAY


@dataclass(frozen=True, slots=True)
class Suspect:
    serial: bytes
    reports: int  # each under another pseudonym, though not always from another vehicle
    last_report: Report


def receive_report(host: Host, token: str, now: int) -> MisbehaviourReport:
    report, reporter = verify_under_pseudonym(host, token, MisbehaviourReport, now)
    rate_limits.admit_report(host, report, reporter.pseudonym, now)
    require_unrevoked(host, reporter, now)
    suspect, message = read_accusation(report.message)
    if message is None:
        raise Refusal(Code.MALFORMED, "a report needs a signed message, not a pseudonym alone")
    host.directory.verify_pseudonym(suspect)
    if suspect.ik == reporter.pseudonym.ik:
        raise Refusal(Code.POLICY, "a pseudonym cannot report itself")
    _, new = Report.objects.get_or_create(
        authority_id=host.pk,
        suspect=suspect.serial,
        reporter=reporter.pseudonym.serial,
        defaults={
            "message": read_binary(report.message),
            "reason": report.reason,
            "received_at": now,
        },
    )
    counters.count(host.pk, "reports", now, int(new))
    return report


def suspects(host: Host, now: int, most: int = 100) -> list[Suspect]:
    """The pseudonyms reported lately, those with the most reports first."""
    groups = list(
        Report.objects.filter(authority_id=host.pk, received_at__gt=now - SHOWN_FOR)
        .values("suspect")
        .annotate(reports=Count("pk"), last=Max("pk"))
        .order_by("-reports", "-last")[:most]
    )
    last = Report.objects.in_bulk([group["last"] for group in groups])
    return [Suspect(group["suspect"], group["reports"], last[group["last"]]) for group in groups]
