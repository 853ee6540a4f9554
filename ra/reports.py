"""Misbehaviour reports from vehicles."""

from collections.abc import Collection
from dataclasses import dataclass

from django.contrib.auth.models import User
from django.db.models import Count, Max, QuerySet

from authority import audit
from authority.admission import rate_limits
from authority.federation.authentication import require_unrevoked, verify_under_pseudonym
from authority.models import OperatorRole
from authority.node import LocalAuthority, counters
from authority.operators.accounts import require_role
from authority.storage.transactions import atomic
from ra.cases import check_reason, read_own
from ra.models import Report
from vpki.encoding.pem import read_binary
from vpki.errors import Code, Refusal
from vpki.period import DAY
from vpki.protocol.messages import MisbehaviourReport

SHOWN_FOR = 30 * DAY
MOST_OF_ONE_SUSPECT = 10  # from one reporter
DISMISSERS = (OperatorRole.RA_ANALYST, OperatorRole.RA_APPROVER)


@dataclass(frozen=True, slots=True)
class Suspect:
    serial: bytes
    reports: int  # the pseudonyms that reported it, which are not always as many vehicles
    last_report: Report


def receive_report(local: LocalAuthority, token: str, now: int) -> MisbehaviourReport:
    report, reporter = verify_under_pseudonym(local, token, MisbehaviourReport, now)
    rate_limits.admit_report(local, report, reporter.pseudonym, now)
    require_unrevoked(local, reporter, now)
    suspect, message = read_own(local, report.message)
    if message is None:
        raise Refusal(Code.MALFORMED, "a report needs a signed message, not a pseudonym alone")
    if suspect.ik == reporter.pseudonym.ik:
        raise Refusal(Code.POLICY, "a pseudonym cannot report itself")
    by_and_of = {"authority_id": local.pk, "reporter": reporter.pseudonym.serial}
    new = _store({**by_and_of, "suspect": suspect.serial}, report, now)
    counters.count(local.pk, "reports", now, int(new))
    return report


def _store(parties: dict[str, object], report: MisbehaviourReport, now: int) -> bool:
    """In the first free place. False if it is there already, as after a lost answer."""
    said = {"message": read_binary(report.message), "reason": report.reason}
    for position in range(MOST_OF_ONE_SUSPECT):
        stored, new = Report.objects.get_or_create(
            **parties, position=position, defaults={**said, "received_at": now}
        )
        if {"message": stored.message, "reason": stored.reason} == said:
            return new
    detail = f"this pseudonym has already reported that one {MOST_OF_ONE_SUSPECT} times"
    raise Refusal(Code.TOO_MANY, detail)


def suspects(
    local: LocalAuthority, now: int, most: int = 100, *, dismissed: bool = False
) -> list[Suspect]:
    """The pseudonyms reported lately, those with the most open, or dismissed, reports first."""
    groups = list(
        Report.objects.filter(authority_id=local.pk, received_at__gt=now - SHOWN_FOR)
        .filter(dismissed_at__isnull=not dismissed)
        .values("suspect")
        .annotate(reports=Count("reporter", distinct=True), last=Max("pk"))
        .order_by("-reports", "-last")[:most]
    )
    last = Report.objects.in_bulk([group["last"] for group in groups])
    return [Suspect(group["suspect"], group["reports"], last[group["last"]]) for group in groups]


def about(local: LocalAuthority, serial: bytes) -> QuerySet[Report]:
    """The reports of one pseudonym, newest first, with those that are dismissed."""
    own = Report.objects.filter(authority_id=local.pk, suspect=serial)
    return own.select_related("dismissed_by").order_by("-pk")


def to_file(local: LocalAuthority, serial: bytes) -> Report | None:
    """The report from which a case starts: the newest that is open, or else the newest."""
    every = about(local, serial)
    return every.filter(dismissed_at=None).first() or every.first()


def find(local: LocalAuthority, number: int) -> Report:
    report = Report.objects.filter(authority_id=local.pk, pk=number).first()
    if report is None:
        raise Refusal(Code.NOT_FOUND, f"{local.name} has no report {number}")
    return report


@atomic()
def dismiss(
    local: LocalAuthority, user: User, numbers: Collection[int], reason: str, now: int
) -> None:
    """All of them or none. Each is kept, so that its reporter cannot send it again."""
    require_role(user, local, *DISMISSERS)
    reason = check_reason(reason)
    if not numbers:
        raise Refusal(Code.CONFLICT, "no report is left to dismiss")
    still_open = Report.objects.filter(authority_id=local.pk, dismissed_at=None)
    for number in sorted(numbers):
        report = still_open.filter(pk=number)
        if not report.update(dismissed_by=user, dismissed_at=now, dismissal=reason):
            by = find(local, number).dismissed_by
            raise Refusal(Code.CONFLICT, f"report {number} has already been dismissed, by {by}")
    for number in sorted(numbers):  # by number, since no entry may name a pseudonym
        audit.record(local.name, user.username, "report-dismissed", f"report {number}", reason, now)
