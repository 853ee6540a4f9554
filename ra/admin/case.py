"""One case: deciding it, watching its hops, and what it found."""

from collections.abc import Callable
from typing import Any

from django.contrib import messages
from django.contrib.auth.models import User
from django.http import HttpRequest, HttpResponse, HttpResponseRedirect
from django.shortcuts import get_object_or_404
from django.views.decorators.http import require_POST

from authority import clock
from authority.console.access import access_of
from authority.console.forms import Fields, ReasonForm, ask, done, download, sentence, submitted
from authority.console.once import repeatable
from authority.console.site import render, site, url
from authority.models import OperatorRole
from authority.node import LocalAuthority
from ra import cases, reports
from ra.admin.plot import plot
from ra.admin.report import listed
from ra.models import Case
from ra.payloads.reading import read_content
from vpki.errors import Refusal
from vpki.formats.registry import format_of

_REPORTS_SHOWN = 10
_IDENTIFY = (
    "The PCA and each LTCA on the way are asked for the vehicle behind this pseudonym. "
    "Only an identity viewer can see the answer."
)
_FINAL = "A revocation cannot be undone."
_SAME_TICKET = (
    "The PCA revokes every unexpired pseudonym that came from the same ticket as this one, as "
    "soon as its own answer matches the IK."
)
_CONSENT = "Its LTCA may name it only once one of its operators, who reads the reason, has agreed."
_EVICTION = (
    "If every IK matches, its home LTCA revokes the vehicle, its LTCs and its tickets.",
    "PCAs in every domain revoke its unexpired pseudonyms. Expired ones stay private.",
    _FINAL,
)
_EFFECTS: dict[str, tuple[str, ...]] = {
    Case.Action.IDENTIFY: (_IDENTIFY, _CONSENT, "Nothing is revoked."),
    Case.Action.REVOKE_PSEUDONYMS: (
        _SAME_TICKET,
        "The vehicle stays unknown, and can get new pseudonyms for later periods.",
        _FINAL,
    ),
    Case.Action.EVICT_ONLY: (
        _SAME_TICKET,
        "Nobody here learns which vehicle it is.",
        *_EVICTION,
    ),
    Case.Action.EVICT_AND_IDENTIFY: (_SAME_TICKET, _IDENTIFY, _CONSENT, *_EVICTION),
    Case.Action.EVICT: (
        _SAME_TICKET,
        _IDENTIFY,
        "If its LTCA gives identities only with an operator's consent, it is not named.",
        *_EVICTION,
    ),
}


def _find(local: LocalAuthority, pk: int) -> Case:
    own = Case.objects.filter(authority_id=local.pk).select_related("filed_by", "decided_by")
    return get_object_or_404(own, pk=pk)


def _grounds(local: LocalAuthority, case: Case) -> dict[str, Any]:
    """What the vehicle sent and what others said of it, for templates/console/grounds.html."""
    page = listed(local, case.serial, _REPORTS_SHOWN)
    content = read_content(case.message, case.pseudonym) if case.message else None
    reported = any(report.message == case.message for report, _ in page.rows)
    own = {"case" if page.rows else "": content} if content and not reported else {}
    return {
        "case": case,
        "content": content,
        "reports": page,
        "plot": plot(own | page.contents),
        "kept_for": reports.SHOWN_FOR,
    }


def _obstacle(request: HttpRequest, case: Case, verb: str) -> str:
    state = case.get_state_display().lower()
    if case.finished_at:
        return f"Case {case.pk} has ended: {state}. {case.note}".strip()
    if verb == "Cancel":
        running = case.state == Case.State.RUNNING
        return (
            f"Case {case.pk} is running just now. It can be cancelled if it has to wait." * running
        )
    if case.state != Case.State.FILED:
        return f"Case {case.pk} has already been decided: {case.decided_by} approved it."
    own = case.filed_by_id == access_of(request).user.pk
    return "Nobody decides their own case; ask another operator." * own


@site.page("cases/<int:pk>/", *cases.READERS)
def case_detail(request: HttpRequest, local: LocalAuthority, pk: int) -> HttpResponse:
    case, access = _find(local, pk), access_of(request)
    approver = access.holds(local, OperatorRole.RA_APPROVER)
    viewer = access.holds(local, OperatorRole.RA_IDENTITY_VIEWER)
    own, undecided = case.filed_by_id == access.user.pk, case.state == Case.State.FILED
    stuck = case.state == Case.State.WAITING
    return render(
        request,
        "case",
        f"Case {case.pk}",
        pseudonym=format_of(case.pseudonym).read(case.pseudonym),
        hops=case.hops.defer("reply"),
        own=own,
        cancelled_by=cases.cancelled_by(case) if case.finished_at else "",
        may_decide=undecided and approver and not own,
        may_cancel=(undecided and own) or (stuck and approver),
        may_identify=viewer,
        may_export=viewer or not case.evidence_may_name,
        basis=cases.basis_of(case),
        **_grounds(local, case),
    )


@site.page("cases/<int:pk>/approve/", OperatorRole.RA_APPROVER)
def case_approve(request: HttpRequest, local: LocalAuthority, pk: int) -> HttpResponse:
    case, back = _find(local, pk), url("case_detail", local, pk)

    def approve(_: Fields) -> HttpResponse:
        cases.approve(local, access_of(request).user, case, clock.now())
        return done(request, f"Case {pk} is approved.", back)

    return ask(
        request,
        f"Approve case {pk}: {case.get_action_display().lower()}?",
        "Approve",
        approve,
        back=back,
        lead=f"{case.filed_by} gave this reason: {case.reason}",
        effects=_EFFECTS[case.action],
        danger=case.action != Case.Action.IDENTIFY,
        obstacle=_obstacle(request, case, "Approve"),
        preview="console/grounds.html",
        **_grounds(local, case),
    )


@site.page("cases/<int:pk>/reject/", OperatorRole.RA_APPROVER)
def case_reject(request: HttpRequest, local: LocalAuthority, pk: int) -> HttpResponse:
    return _end(request, local, pk, "Reject", cases.reject)


@site.page("cases/<int:pk>/cancel/", OperatorRole.RA_ANALYST, OperatorRole.RA_APPROVER)
def case_cancel(request: HttpRequest, local: LocalAuthority, pk: int) -> HttpResponse:
    return _end(request, local, pk, "Cancel", cases.cancel)


def _end(
    request: HttpRequest,
    local: LocalAuthority,
    pk: int,
    verb: str,
    end: Callable[[LocalAuthority, User, Case, str, int], None],
) -> HttpResponse:
    case, back = _find(local, pk), url("case_detail", local, pk)

    def apply(fields: Fields) -> HttpResponse:
        end(local, access_of(request).user, case, fields["reason"], clock.now())
        return done(request, f"Case {pk} is {case.state}. {case.revoked_so_far}".strip(), back)

    form, effects = ReasonForm(*submitted(request)), ["The case ends, and nothing is revoked."]
    if case.revocation:
        effects = ["What it has revoked stays revoked. The RA only stops waiting for an answer."]
    elif case.revoked_so_far:
        effects = [
            case.revoked_so_far,
            "The case ends with no evidence. What was revoked stays revoked.",
        ]
    title = f"{verb} case {pk}?"
    return ask(
        request,
        title,
        f"{verb} the case",
        apply,
        back=back,
        form=form,
        effects=effects,
        facts=[f"Case {pk}: {case.get_state_display()}."],
        obstacle=_obstacle(request, case, verb),
    )


@site.page("cases/<int:pk>/identity/", OperatorRole.RA_IDENTITY_VIEWER)
def case_identity(request: HttpRequest, local: LocalAuthority, pk: int) -> HttpResponse:
    case, back = _find(local, pk), url("case_detail", local, pk)

    def reveal(_: Fields) -> HttpResponse:
        vehicle, domain = cases.reveal_identity(local, access_of(request).user, case, clock.now())
        title = f"The vehicle of case {pk}"
        return render(request, "identity", title, vehicle=vehicle, domain=domain, back=back)

    effects = ["You see the vehicle's id and domain.", "The audit log records that you looked."]
    title = f"Show the vehicle of case {pk}?"
    return ask(
        request,
        title,
        "Show the vehicle",
        reveal,
        back=back,
        effects=effects,
        obstacle="" if case.vehicle_id else f"Case {pk} has identified no vehicle.",
    )


@site.page("cases/<int:pk>/evidence/", *cases.READERS)
@repeatable
@require_POST
def case_evidence(request: HttpRequest, local: LocalAuthority, pk: int) -> HttpResponse:
    try:
        evidence = cases.export_evidence(
            local, access_of(request).user, _find(local, pk), clock.now()
        )
    except Refusal as refusal:
        messages.error(request, sentence(refusal))
        return HttpResponseRedirect(url("case_detail", local, pk))
    return download(evidence, f"case-{pk}-evidence.jws", "application/jose")
