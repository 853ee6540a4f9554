"""One vehicle: registering it, its credentials, and its enrolment token."""

from django import forms
from django.db import transaction
from django.http import Http404, HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404

from authority import clock
from authority.console.access import actor_of
from authority.console.forms import Fields, ask, download, submitted
from authority.console.site import render, site, url
from authority.console.wording import moment
from authority.models import AuditEntry, OperatorRole
from authority.node import Host
from ltca.admin.changes import CHANGES, confirm
from ltca.admin.vehicle_list import vehicles_of
from vehicles import registry
from vehicles.admin import TokenForm
from vehicles.models import MAX_DESCRIPTION_LENGTH, Ltc, Vehicle
from vpki.encoding.pem import to_pem
from vpki.period import DAY

_SHOWN = 20
_STATUS_CHANGES = ("vehicle-suspended", "vehicle-reinstated", "vehicle-revoked")


class RegistrationForm(TokenForm):
    identifier = forms.CharField(
        label="Vehicle id or VIN", help_text="Letter case and spaces make no difference."
    )
    description = forms.CharField(required=False, max_length=MAX_DESCRIPTION_LENGTH)
    field_order = ("identifier", "description")


@site.page("vehicles/register/", OperatorRole.LTCA_OPERATOR)
def vehicle_register(request: HttpRequest, host: Host) -> HttpResponse:
    @transaction.atomic
    def register(fields: Fields) -> HttpResponse:
        by = actor_of(request), clock.now()
        vehicle = registry.register(host, fields["identifier"], fields["description"], *by)
        return _issue_token(request, host, vehicle, fields["days"])

    form, back = RegistrationForm(*submitted(request)), url("vehicle_list", host)
    return ask(request, "Register a vehicle", "Register", register, back=back, form=form)


@site.page("vehicles/<int:pk>/", OperatorRole.LTCA_OPERATOR)
def vehicle_detail(request: HttpRequest, host: Host, pk: int) -> HttpResponse:
    vehicle = get_object_or_404(vehicles_of(host), pk=pk)
    changes = AuditEntry.objects.filter(action__in=_STATUS_CHANGES, subject=vehicle.identifier)
    return render(
        request,
        "vehicle",
        vehicle.identifier,
        vehicle=vehicle,
        now=clock.now(),
        shown=_SHOWN,
        changes={name: change for name, change in CHANGES.items() if change.fits(vehicle)},
        token=vehicle.tokens.filter(ltc=None).first(),
        ltcs=vehicle.ltcs.order_by("-pk")[:_SHOWN],
        # Periods only. A ticket's IK is what a PCA knows it by.
        tickets=vehicle.tickets.order_by("-end").values("start", "end", "revoked_at")[:_SHOWN],
        history=changes.filter(authority=host.name).order_by("-pk")[:_SHOWN],
    )


@site.page("vehicles/<int:pk>/ltcs/<int:ltc_pk>/", OperatorRole.LTCA_OPERATOR)
def ltc_download(request: HttpRequest, host: Host, pk: int, ltc_pk: int) -> HttpResponse:
    ltc = get_object_or_404(Ltc, pk=ltc_pk, vehicle__pk=pk, vehicle__authority_id=host.pk)
    pem = to_pem("CERTIFICATE", ltc.certificate)
    return download(pem, f"ltc-{ltc.serial.hex()}.pem", "application/x-pem-file")


@site.page("vehicles/<int:pk>/token/", OperatorRole.LTCA_OPERATOR)
def vehicle_token(request: HttpRequest, host: Host, pk: int) -> HttpResponse:
    vehicle = get_object_or_404(vehicles_of(host), pk=pk)
    return ask(
        request,
        f"Issue an enrolment token to {vehicle}?",
        "Issue",
        lambda fields: _issue_token(request, host, vehicle, fields["days"]),
        back=url("vehicle_detail", host, pk),
        form=TokenForm(*submitted(request)),
        effects=(
            "The token is shown once, and replaces any that is still unused.",
            "When a unit enrols with it, the vehicle's earlier LTCs are revoked.",
        ),
    )


@site.page("vehicles/<int:pk>/<slug:verb>/", OperatorRole.LTCA_OPERATOR)
def vehicle_change(request: HttpRequest, host: Host, pk: int, verb: str) -> HttpResponse:
    if verb not in CHANGES:
        raise Http404
    vehicle = get_object_or_404(vehicles_of(host), pk=pk)
    return confirm(request, host, CHANGES[verb], [vehicle], url("vehicle_detail", host, pk))


def _issue_token(request: HttpRequest, host: Host, vehicle: Vehicle, days: int) -> HttpResponse:
    now = clock.now()
    return render(
        request,
        "secret",
        f"The enrolment token of {vehicle}",
        secret=registry.issue_token(host, vehicle, actor_of(request), now, days * DAY),
        advice=f"It enrols one unit at {host.listing.url}, until {moment(now + days * DAY)}.",
        onward=url("vehicle_detail", host, vehicle.pk),
        onward_text="Go to the vehicle",
    )
