"""An RA's routes in the management API. None approves a case, or names a vehicle."""

from typing import Annotated, Literal

from django.db.models import QuerySet
from django.urls import path
from msgspec import UNSET, Meta, Struct, UnsetType

from authority.api.management.endpoints import Answer, Input, ManagedEndpoint, operation
from authority.api.management.pages import Next, PageQuery, oldest_first
from authority.models import OperatorRole
from ra import cases
from ra.models import MAX_REASON_LENGTH, Case, Report
from vpki.encoding.pem import read_serial
from vpki.encoding.wire import LARGEST_INTEGER, Time
from vpki.errors import Code, Refusal

Serial = Annotated[str, Meta(description="A pseudonym's serial, in hex")]
Encoded = Annotated[str, Meta(min_length=1, description="In base64, hex or PEM")]
Action = Literal["revoke-pseudonyms", "identify", "evict", "evict-only", "evict-and-identify"]


class ReportQuery(PageQuery):
    suspect: Serial | UnsetType = UNSET
    since: Time = 0
    dismissed: bool | UnsetType = UNSET


class CaseQuery(PageQuery):
    state: Annotated[str, Meta(pattern=f"^({'|'.join(Case.State.values)})$")] | UnsetType = UNSET


class Filing(Input, kw_only=True):
    """With either a `report`, or as `evidence` a pseudonym or a signed message."""

    action: Action
    reason: Annotated[str, Meta(min_length=1, max_length=MAX_REASON_LENGTH)]
    report: Annotated[int, Meta(ge=1, le=LARGEST_INTEGER)] | None = None
    evidence: Encoded | None = None
    signer: Annotated[Encoded | None, Meta(description="If a message names it by digest")] = None


class ReportRecord(Struct):
    id: int
    suspect: Serial
    reporter: Serial
    reason: str
    received_at: Time
    dismissed_at: Time | None
    message: Annotated[bytes, Meta(description="As the suspect signed it")]


class ReportPage(Struct):
    results: list[ReportRecord]
    next: Next


class HopRecord(Struct):
    authority: str
    role: str
    ik_matches: bool
    time: Time


class CaseRecord(Struct):
    id: int
    action: str
    state: Annotated[str, Meta(description=", ".join(Case.State.values))]
    reason: str
    note: Annotated[str, Meta(description="Why it waits, or how it ended")]
    pseudonym: Serial
    filed_by: str
    filed_at: Time
    decided_by: str | None
    decided_at: Time | None
    finished_at: Time | None
    hops: list[HopRecord]


class CasePage(Struct):
    results: list[CaseRecord]
    next: Next


class AnalystEndpoint(ManagedEndpoint):
    role = OperatorRole.RA_ANALYST

    def reports(self) -> QuerySet[Report]:
        return Report.objects.filter(authority_id=self.local.pk)

    def cases(self) -> QuerySet[Case]:
        own = Case.objects.filter(authority_id=self.local.pk).defer("evidence", "message")
        return own.select_related("filed_by", "decided_by").prefetch_related("hops")


class Reports(AnalystEndpoint):
    @operation(ReportQuery, ReportPage)
    def get(self, query: ReportQuery) -> Answer:
        """List misbehaviour reports, oldest first."""
        rows = self.reports().filter(received_at__gte=query.since)
        if query.suspect is not UNSET:
            rows = rows.filter(suspect=read_serial(query.suspect))
        if query.dismissed is not UNSET:
            rows = rows.filter(dismissed_at__isnull=not query.dismissed)
        page, onward = oldest_first(self.request, query, rows)
        return 200, ReportPage([_report(each) for each in page], onward)


class Cases(AnalystEndpoint):
    @operation(CaseQuery, CasePage)
    def get(self, query: CaseQuery) -> Answer:
        """List cases, oldest first."""
        rows = self.cases() if query.state is UNSET else self.cases().filter(state=query.state)
        page, onward = oldest_first(self.request, query, rows)
        return 200, CasePage([_case(each) for each in page], onward)

    @operation(Filing, CaseRecord, {201: "Filed. It waits for an approver."})
    def post(self, given: Filing) -> Answer:
        """File a case.

        An operator other than the token's maker then decides it.
        """
        if (given.report is None) == (given.evidence is None):
            raise Refusal(Code.MALFORMED, "give either `report` or `evidence`")
        if given.evidence:
            data = given.evidence.encode()
        elif report := self.reports().filter(pk=given.report or 0).first():
            data = report.message
        else:
            raise Refusal(Code.NOT_FOUND, f"{self.local.name} has no report {given.report}")
        user, action = self.token.grant.user, Case.Action(given.action)
        signer = given.signer.encode() if given.signer else None
        return 201, _case(
            cases.file_case(self.local, user, data, action, given.reason, self.now, signer)
        )


class OneCase(AnalystEndpoint):
    @operation(Input, CaseRecord)
    def get(self, _: Input, id: str) -> Answer:
        """Read a case, without the vehicle that it found."""
        is_number = id.isascii() and id.isdecimal() and len(id) < 19
        if not (is_number and (case := self.cases().filter(pk=id).first())):
            raise Refusal(Code.NOT_FOUND, f"{self.local.name} has no case {id[:20]}")
        return 200, _case(case)


def _report(report: Report) -> ReportRecord:
    return ReportRecord(
        id=report.pk,
        suspect=report.suspect.hex(),
        reporter=report.reporter.hex(),
        reason=report.reason,
        received_at=report.received_at,
        dismissed_at=report.dismissed_at,
        message=report.message,
    )


def _case(case: Case) -> CaseRecord:
    return CaseRecord(
        id=case.pk,
        action=str(case.action),
        state=str(case.state),
        reason=case.reason,
        note=case.note,
        pseudonym=case.serial.hex(),
        filed_by=case.filed_by.username,
        filed_at=case.filed_at,
        decided_by=case.decided_by.username if case.decided_by else None,
        decided_at=case.decided_at,
        finished_at=case.finished_at,
        hops=[HopRecord(h.authority_name, h.role, h.ik_matches, h.time) for h in case.hops.all()],
    )


routes = [
    path("<authority>/reports", Reports.as_view()),
    path("<authority>/cases", Cases.as_view()),
    path("<authority>/cases/<id>", OneCase.as_view()),
]
