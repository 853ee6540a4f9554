"""Counting, from the audit log alone, what each RA has asked for and got."""

from collections import Counter, defaultdict

from django.db.models import Q, QuerySet
from msgspec.structs import replace

from authority import audit
from authority.models import AuditEntry
from authority.node import LocalAuthority
from authority.storage.paging import in_key_order
from ltca.consent.requests import VISITOR_TRACED, Kind
from vpki.errors import Code, Refusal
from vpki.period import Period, show_time
from vpki.protocol.resolution import Evict, ResolveTicket
from vpki.protocol.transparency import VERSION, Counts, RaCounts, Report

_STEPS = [f"{kind}-{step}" for kind in Kind.values for step in Counts.__struct_fields__]
_COMMANDS = [ResolveTicket.KIND, Evict.KIND]
_IN_FLIGHT = 120  # seconds for which a command that has begun may still be committed


def write(local: LocalAuthority, period: Period, now: int) -> tuple[Report, str]:
    """Only from a log that is whole."""
    report = _count(local, period, audit.verify_log().entries, now)
    return report, local.sign(report, now)


def check(local: LocalAuthority, report: Report) -> None:
    if audit.verify_log().entries < report.sequence:
        raise Refusal(Code.BAD_PROOF, f"the audit log ends before entry {report.sequence}")
    again = _count(local, Period(report.since, report.until), report.sequence, report.written)
    if again.hash != report.hash:
        raise Refusal(Code.BAD_PROOF, "the audit log is not the one that the report was made from")
    if _figures(again) != _figures(report):
        raise Refusal(Code.BAD_PROOF, "the report's figures are not those of the audit log")
    known = {lost.since for lost in again.lost if lost.until <= report.written}
    if not known <= {lost.since for lost in report.lost}:
        raise Refusal(Code.BAD_PROOF, "the report does not say that the audit log has lost hours")
    for stated, ra in zip(report.ras, again.ras, strict=True):
        # The id stands for the name of an RA that the directory did not have at the time.
        if ra.name != ra.id and stated.name not in (ra.name, ra.id):
            raise Refusal(Code.BAD_PROOF, f"the report gives {ra.name} a name not in the audit log")
    late = _entries(local).filter(action__in=_STEPS, sequence__gt=report.sequence)
    if late.filter(
        time__gte=report.since, time__lt=min(report.until, report.written - _IN_FLIGHT)
    ).exists():
        detail = f"the report leaves out entries of its period that follow entry {report.sequence}"
        raise Refusal(Code.BAD_PROOF, detail)


def lines(report: Report, name: str) -> list[str]:
    def said(what: str, counts: Counts) -> str:
        return (
            f"  {what}: {counts.asked:,} asked for, {counts.given:,} given, {counts.refused:,} "
            f"refused, {counts.lapsed:,} lapsed. An operator agreed to {counts.agreed:,}."
        )

    text = [f"{name}, from {show_time(report.since)} to {show_time(report.until)}."]
    for ra in report.ras:
        text += f"{ra.name} ({ra.id})", said("Identities", ra.identities)
        text += said("Evictions", ra.evictions), f"  Visitors traced: {ra.visitors_traced:,}."
    if not report.ras:
        text.append("No RA has asked for an identity or an eviction.")
    if report.turned_away:
        text.append(f"At least {report.turned_away:,} further commands were not valid.")
    if report.uncounted:
        text.append(f"Not counted: {report.uncounted:,} commands from before an upgrade.")
    return text + [
        f"Not counted: {name} has lost its records from {show_time(lost.since)} to "
        f"{show_time(lost.until)}, when it was restored."
        for lost in report.lost
    ]


def _entries(local: LocalAuthority) -> QuerySet[AuditEntry]:
    return AuditEntry.objects.filter(authority=local.name)


def _figures(report: Report) -> object:
    return [replace(ra, name="") for ra in report.ras], report.turned_away, report.uncounted


def _count(local: LocalAuthority, period: Period, sequence: int, now: int) -> Report:
    entries = _entries(local).filter(sequence__lte=sequence)
    counted = entries.filter(action__in=[*_STEPS, VISITOR_TRACED])
    within = Q(time__gte=period.start, time__lt=period.end)
    tally, names, visitors = defaultdict[str, Counter[str]](Counter), {}, set()
    for entry in in_key_order(counted.filter(within)):
        ra = entry.detail.split()[1]
        if entry.action == VISITOR_TRACED:
            tally[ra][VISITOR_TRACED] += (ra, entry.subject) not in visitors
            visitors.add((ra, entry.subject))
        else:
            tally[ra][entry.action] += 1
        if entry.action.endswith(("-asked", "-traced")):
            names[ra] = entry.actor
    known = {entry.id: entry.name for entry in local.directory.entries.values()} | names
    commands = entries.filter(within, action__in=_COMMANDS).values("subject", "action").distinct()
    earlier = commands.filter(detail="answered").exclude(subject__in=counted.values("subject"))
    last = AuditEntry.objects.filter(pk=sequence).values_list("hash", flat=True).first()
    return Report(
        version=VERSION,
        iss=local.id,
        written=int(now),
        since=period.start,
        until=period.end,
        sequence=sequence,
        hash=last or bytes(32),
        ras=[_of_ra(ra, known.get(ra, ra), tally[ra]) for ra in sorted(tally)],
        turned_away=commands.filter(detail__startswith="refused").count(),
        uncounted=earlier.count(),
        entry=local.entry.jws,
        lost=[x for x in local.record.losses if x.since < period.end and period.start <= x.until],
    )


def _of_ra(ra: str, name: str, tally: Counter[str]) -> RaCounts:
    identities, evictions = (
        Counts(*(tally[f"{kind}-{step}"] for step in Counts.__struct_fields__))
        for kind in (Kind.IDENTITY, Kind.EVICTION)
    )
    return RaCounts(ra, name, identities, evictions, tally[VISITOR_TRACED])
