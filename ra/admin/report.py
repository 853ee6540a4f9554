"""What vehicles have reported: the suspects, each one's reports, and dismissing them."""

from dataclasses import dataclass
from typing import Any

from django.http import Http404, HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404

from authority import clock
from authority.console.access import access_of
from authority.console.forms import Fields, ReasonForm, ask, done, submitted
from authority.console.site import render, site, url
from authority.console.wording import amount
from authority.models import OperatorRole
from authority.node import LocalAuthority
from ra import cases, reports
from ra.admin.plot import plot
from ra.models import Case, Report
from ra.payloads.content import Content
from ra.payloads.reading import read_content
from vpki.encoding.pem import read_serial
from vpki.errors import Refusal

_PAGE = 50


@dataclass(frozen=True, slots=True)
class Listed:
    """One page of a suspect's reports, for templates/console/report_table.html."""

    rows: list[tuple[Report, Content]]
    total: int
    open: int
    older: int | None  # where the next page starts

    @property
    def contents(self) -> dict[str, Content]:
        return {str(report.pk): content for report, content in self.rows}


def listed(local: LocalAuthority, serial: bytes, most: int, before: int | None = None) -> Listed:
    every = reports.about(local, serial)
    found = list((every.filter(pk__lt=before) if before else every)[: most + 1])
    return Listed(
        rows=[(report, read_content(report.message)) for report in found[:most]],
        total=every.count(),
        open=every.filter(dismissed_at=None).count(),
        older=found[most - 1].pk if len(found) > most else None,
    )


@site.page("reports/", *cases.READERS, menu=(20, "Reports"))
def report_list(request: HttpRequest, local: LocalAuthority) -> HttpResponse:
    dismissed = "dismissed" in request.GET
    suspects = reports.suspects(local, clock.now(), dismissed=dismissed)
    filed = Case.objects.filter(authority_id=local.pk, serial__in=[s.serial for s in suspects])
    newest = dict(filed.order_by("pk").values_list("serial", "pk"))
    return render(
        request,
        "reports",
        "Dismissed reports" if dismissed else "Misbehaviour reports",
        rows=[(suspect, newest.get(suspect.serial)) for suspect in suspects],
        dismissed=dismissed,
        shown_for=reports.SHOWN_FOR,
        **_rights(request, local),
    )


@site.page("reports/suspects/<slug:serial>/", *cases.READERS)
def suspect_detail(request: HttpRequest, local: LocalAuthority, serial: str) -> HttpResponse:
    suspect, before = _serial(serial), _number(request.GET.get("before", ""))
    page = listed(local, suspect, _PAGE, before)
    if not page.total:
        raise Http404
    filed = Case.objects.filter(authority_id=local.pk, serial=suspect)
    return render(
        request,
        "suspect",
        "Suspect",
        serial=suspect.hex(),
        reports=page,
        before=before,
        newest=reports.to_file(local, suspect),
        plot=plot(page.contents),
        cases=filed.only("state").order_by("-pk")[:_PAGE],
        **_rights(request, local),
    )


@site.page("reports/<int:pk>/", *cases.READERS)
def report_detail(request: HttpRequest, local: LocalAuthority, pk: int) -> HttpResponse:
    report = get_object_or_404(Report, authority_id=local.pk, pk=pk)
    content = read_content(report.message)
    context = {"content": content, "plot": plot({"": content}), **_rights(request, local)}
    return render(request, "report", f"Report {pk}", report=report, **context)


@site.page("reports/<int:pk>/dismiss/", *reports.DISMISSERS)
def report_dismiss(request: HttpRequest, local: LocalAuthority, pk: int) -> HttpResponse:
    report = get_object_or_404(Report, authority_id=local.pk, pk=pk)
    obstacle = f"It has already been dismissed, by {report.dismissed_by}." * bool(
        report.dismissed_at
    )
    return _dismiss(request, local, report.suspect, [pk], f"report {pk}", obstacle)


@site.page("reports/<int:pk>/dismiss-all/", *reports.DISMISSERS)
def report_dismiss_all(request: HttpRequest, local: LocalAuthority, pk: int) -> HttpResponse:
    """Up to this one, so that no report is dismissed which arrived while the operator read."""
    serial = get_object_or_404(Report, authority_id=local.pk, pk=pk).suspect
    seen = reports.about(local, serial).filter(pk__lte=pk, dismissed_at=None)
    numbers = list(seen.values_list("pk", flat=True))
    obstacle = "" if numbers else "No report is left to dismiss."
    return _dismiss(request, local, serial, numbers, amount(len(numbers), "report"), obstacle)


def _dismiss(
    request: HttpRequest,
    local: LocalAuthority,
    serial: bytes,
    numbers: list[int],
    what: str,
    obstacle: str,
) -> HttpResponse:
    back = url("suspect_detail", local, serial.hex())

    def apply(fields: Fields) -> HttpResponse:
        reports.dismiss(local, access_of(request).user, numbers, fields["reason"], clock.now())
        return done(request, f"Dismissed {what}.", back)

    effects = [
        "A dismissed report no longer counts against the pseudonym. New reports do.",
        "It stays on the suspect's page, with your name and reason. No case is changed.",
    ]
    form = ReasonForm(*submitted(request))
    return ask(
        request,
        f"Dismiss {what}?",
        "Dismiss",
        apply,
        back=back,
        form=form,
        effects=effects,
        obstacle=obstacle,
    )


def _rights(request: HttpRequest, local: LocalAuthority) -> dict[str, Any]:
    access = access_of(request)
    return {
        "may_file": access.holds(local, OperatorRole.RA_ANALYST),
        "may_dismiss": access.holds(local, *reports.DISMISSERS),
    }


def _serial(text: str) -> bytes:
    try:
        return read_serial(text)
    except Refusal as refusal:
        raise Http404 from refusal


def _number(text: str) -> int | None:
    return int(text) if text.isdecimal() and len(text) < 18 else None
