"""Filing a case: from a pseudonym or a message, or from what vehicles have reported."""

from django import forms
from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404

from authority import clock
from authority.console.access import access_of
from authority.console.forms import (
    Fields,
    PastedOrUploadedForm,
    ReasonForm,
    SignerForm,
    ask,
    done,
    submitted,
)
from authority.console.site import site, url
from authority.models import OperatorRole
from authority.node import LocalAuthority, current_node
from ra import cases
from ra.models import Case, Report

_NOTHING_YET = "No other authority is asked anything until another operator approves the case."


def _actions() -> list[tuple[str, str]]:
    left_out = Case.NEW_ACTIONS if current_node().upgrading else [Case.Action.EVICT]
    return [(each.value, each.label) for each in Case.Action if each not in left_out]


class ActionField(forms.ChoiceField):
    def valid_value(self, value: str) -> bool:
        """A form that was drawn before an upgrade has one that is no longer offered."""
        return value in Case.Action.values


class CaseForm(ReasonForm):
    action = ActionField(
        label="Request",
        choices=_actions,
        initial=Case.Action.EVICT_ONLY,
        widget=forms.RadioSelect,
        help_text=(
            "An eviction needs no name. If you also identify the vehicle, operators of its LTCA "
            "may read the reason, so leave out time and place."
        ),
    )
    field_order = ("text", "file", "signer", "action", "reason")


class EvidenceForm(CaseForm, PastedOrUploadedForm, SignerForm):
    pass


@site.page("cases/file/", OperatorRole.RA_ANALYST)
def case_file(request: HttpRequest, local: LocalAuthority) -> HttpResponse:
    lead = "Give a pseudonym or a signed message, X.509 or IEEE 1609.2: raw, PEM, hex or base64."
    return _file(request, local, EvidenceForm(*submitted(request)), lead, url("case_list", local))


@site.page("reports/<int:pk>/file/", OperatorRole.RA_ANALYST)
def report_file(request: HttpRequest, local: LocalAuthority, pk: int) -> HttpResponse:
    report = get_object_or_404(Report, authority_id=local.pk, pk=pk)
    lead = f"From the reported message of pseudonym {report.suspect.hex()}."
    form = CaseForm(*submitted(request))
    for case in Case.objects.filter(authority_id=local.pk, serial=report.suspect).order_by("pk"):
        lead += f" Case {case.pk} is about it too, and was filed by {case.filed_by}."
    return _file(request, local, form, lead, url("report_list", local), report.message)


def _file(
    request: HttpRequest,
    local: LocalAuthority,
    form: CaseForm,
    lead: str,
    back: str,
    message: bytes = b"",
) -> HttpResponse:
    def file(fields: Fields) -> HttpResponse:
        data, action = message or fields["data"], Case.Action(fields["action"])
        user, signer = access_of(request).user, fields.get("signer")
        case = cases.file_case(local, user, data, action, fields["reason"], clock.now(), signer)
        return done(request, f"Filed. {_NOTHING_YET}", url("case_detail", local, case.pk))

    lead = f"{lead} {_NOTHING_YET}"
    return ask(request, "File a case", "File the case", file, back=back, form=form, lead=lead)
