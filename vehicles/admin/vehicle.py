"""One vehicle: registering it, its credentials, and its enrolment token."""

from django import forms
from django.http import Http404, HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404

from authority import clock
from authority.console.access import actor_of
from authority.console.forms import Fields, ask, done, download, sentence, submitted
from authority.console.site import render, site, url
from authority.console.wording import moment
from authority.models import OperatorRole
from authority.node import LocalAuthority
from authority.storage.transactions import atomic
from ltca.kinds import Assignment
from ltca.ltcs import stations
from ltca.models import Ticket
from ltca.resolving import latest_tickets
from vehicles import history, proposals, registry
from vehicles.admin.changes import CHANGES, confirm, facts_of, not_active, standing, supply
from vehicles.admin.importing import TokenForm, scope_of
from vehicles.admin.kinds import add_kind_fields, chosen
from vehicles.models import MAX_DESCRIPTION_LENGTH, CanonicalKey, Ltc, Vehicle
from vpki.encoding.pem import to_pem
from vpki.errors import Refusal
from vpki.etsi.canonical_keys import MAX_KEY_FILE_BYTES, read_canonical_key
from vpki.period import DAY

_SHOWN = 20


class CanonicalKeyForm(forms.Form):
    """Leaves the key, or None, in `cleaned_data["point"]`."""

    canonical_key = forms.CharField(
        required=False,
        widget=forms.Textarea({"rows": 2, "class": "mono"}),
        help_text="Only for an ETSI station: its public key, as PEM or a point in hex.",
    )
    key_file = forms.FileField(label="Or the key's file", required=False)

    def clean(self) -> Fields:
        text, file = self.cleaned_data.get("canonical_key"), self.cleaned_data.get("key_file")
        if text and file:
            raise forms.ValidationError("Either paste the canonical key or choose its file.")
        # One byte over the limit, so that the reader refuses it and names the limit.
        data = file.read(MAX_KEY_FILE_BYTES + 1) if file else (text or "").encode()
        try:
            return {**self.cleaned_data, "point": read_canonical_key(data) if data else None}
        except Refusal as refusal:
            raise forms.ValidationError(sentence(refusal)) from refusal


class RegistrationForm(TokenForm, CanonicalKeyForm):
    identifier = forms.CharField(
        label="Vehicle id or VIN", help_text="Letter case and spaces make no difference."
    )
    description = forms.CharField(required=False, max_length=MAX_DESCRIPTION_LENGTH)
    field_order = ("identifier", "description", "days")

    def __init__(self, request: HttpRequest) -> None:
        super().__init__(*submitted(request))
        if not (scope := scope_of(request)).fleet and scope.fleets().exists():
            self.fields["fleet"] = forms.ModelChoiceField(
                scope.fleets(), empty_label="No fleet", required=False
            )
        if scope.local.entry.claims.kinds:
            add_kind_fields(self, scope.local, Assignment())
        self.order_fields(("identifier", "fleet", "description", "kind", "region"))


@site.page("vehicles/register/", OperatorRole.LTCA_OPERATOR, for_fleets=True)
def vehicle_register(request: HttpRequest, local: LocalAuthority) -> HttpResponse:
    @atomic()
    def register(fields: Fields) -> HttpResponse:
        by, fleet = (actor_of(request), clock.now()), scope_of(request).fleet or fields.get("fleet")
        vehicle = registry.register(local, fields["identifier"], fields["description"], *by, fleet)
        said, kind = "", chosen(local, fields, Assignment())
        if kind != Assignment():
            said = proposals.change_kind(scope_of(request), vehicle, kind, "", *by).text
        return let_enrol(request, local, vehicle, fields, said)

    form, back = RegistrationForm(request), url("vehicle_list", local)
    return ask(request, "Register a vehicle", "Register", register, back=back, form=form)


@site.page("vehicles/<int:pk>/", OperatorRole.LTCA_OPERATOR, for_fleets=True)
def vehicle_detail(request: HttpRequest, local: LocalAuthority, pk: int) -> HttpResponse:
    vehicle = get_object_or_404(scope_of(request).vehicles(), pk=pk)
    now = clock.now()
    waiting = list(proposals.waiting(local, now).filter(vehicle_pk=pk))
    proposed = {proposal.action for proposal in waiting}
    # A new unit is not supplied while a revoked ticket runs, and its owner will ask why.
    held_up = Ticket.of_vehicle(pk).filter(end__gt=now).exclude(revoked_at=None).exists()
    only_revoked = (
        held_up and not Ticket.of_vehicle(pk).filter(end__gt=now, revoked_at=None).exists()
    )
    return render(
        request,
        "vehicle",
        vehicle.identifier,
        vehicle=vehicle,
        now=now,
        has_kinds=bool(local.entry.claims.kinds),
        whole=not scope_of(request).fleet,
        standing=standing(vehicle) if vehicle.status in Vehicle.OUT_OF_USE else "",
        takes_two=proposals.takes_two(local, vehicle, proposals.Action.REINSTATE),
        supply=supply(local, vehicle, now) if only_revoked and vehicle.status == "active" else "",
        proposals=waiting,
        shown=_SHOWN,
        changes={
            name: change
            for name, change in CHANGES.items()
            if change.fits(vehicle) and name not in proposed
        },
        token=vehicle.tokens.filter(ltc=None).first(),
        canonical_key=CanonicalKey.objects.filter(vehicle=vehicle).first(),
        ltcs=vehicle.ltcs.order_by("-pk")[:_SHOWN],
        tickets=latest_tickets(local, vehicle, _SHOWN),
        history=history.changes_of(local, vehicle, _SHOWN, whole=not scope_of(request).fleet),
        stolen=history.is_stolen(vehicle),
    )


@site.page("vehicles/<int:pk>/ltcs/<int:ltc_pk>/", OperatorRole.LTCA_OPERATOR, for_fleets=True)
def ltc_download(request: HttpRequest, local: LocalAuthority, pk: int, ltc_pk: int) -> HttpResponse:
    vehicle = get_object_or_404(scope_of(request).vehicles(), pk=pk)
    ltc = get_object_or_404(Ltc, pk=ltc_pk, vehicle=vehicle)
    if ltc.is_enrolment_credential:
        return download(ltc.certificate, f"ltc-{ltc.serial.hex()}.oer", "application/octet-stream")
    pem = to_pem("CERTIFICATE", ltc.certificate)
    return download(pem, f"ltc-{ltc.serial.hex()}.pem", "application/x-pem-file")


@site.page("vehicles/<int:pk>/token/", OperatorRole.LTCA_OPERATOR, for_fleets=True)
def vehicle_token(request: HttpRequest, local: LocalAuthority, pk: int) -> HttpResponse:
    vehicle = get_object_or_404(scope_of(request).vehicles(), pk=pk)
    return ask(
        request,
        f"Issue an enrolment token to {vehicle}?",
        "Issue",
        lambda fields: _issue_token(request, local, vehicle, fields["days"]),
        back=url("vehicle_detail", local, pk),
        form=TokenForm(*submitted(request)),
        effects=(
            "The token is shown once, and replaces any that is still unused.",
            "When a unit enrols with it, the vehicle's earlier LTCs are revoked.",
        ),
        facts=facts_of(request, [vehicle]),
        obstacle=not_active(vehicle),
    )


@site.page("vehicles/<int:pk>/canonical-key/", OperatorRole.LTCA_OPERATOR, for_fleets=True)
def vehicle_canonical_key(request: HttpRequest, local: LocalAuthority, pk: int) -> HttpResponse:
    vehicle = get_object_or_404(scope_of(request).vehicles(), pk=pk)
    return ask(
        request,
        f"Allow an ETSI station to enrol as {vehicle}?",
        "Allow",
        lambda fields: _allow_enrolment(request, local, vehicle, fields["point"]),
        back=url("vehicle_detail", local, pk),
        form=CanonicalKeyForm(*submitted(request)),
        effects=(
            "It may enrol once with the key given here, or else with the one that it has.",
            "When it does, the vehicle's earlier LTCs are revoked.",
        ),
        facts=facts_of(request, [vehicle]),
        obstacle=not_active(vehicle),
    )


@site.page("vehicles/<int:pk>/<slug:verb>/", OperatorRole.LTCA_OPERATOR, for_fleets=True)
def vehicle_change(request: HttpRequest, local: LocalAuthority, pk: int, verb: str) -> HttpResponse:
    if verb not in CHANGES:
        raise Http404
    vehicle = get_object_or_404(scope_of(request).vehicles(), pk=pk)
    return confirm(request, local, verb, [vehicle], url("vehicle_detail", local, pk))


def let_enrol(
    request: HttpRequest, local: LocalAuthority, vehicle: Vehicle, fields: Fields, said: str = ""
) -> HttpResponse:
    """By the canonical key in `fields`, or else by a token."""
    if fields["point"]:
        return _allow_enrolment(request, local, vehicle, fields["point"], said)
    return _issue_token(request, local, vehicle, fields["days"], said)


def _allow_enrolment(
    request: HttpRequest,
    local: LocalAuthority,
    vehicle: Vehicle,
    point: bytes | None,
    said: str = "",
) -> HttpResponse:
    stations.allow_enrolment(local, vehicle, point, actor_of(request), clock.now())
    message = f"{vehicle} may enrol once with its canonical key. {said}".strip()
    return done(request, message, url("vehicle_detail", local, vehicle.pk))


def _issue_token(
    request: HttpRequest, local: LocalAuthority, vehicle: Vehicle, days: int, said: str = ""
) -> HttpResponse:
    now = clock.now()
    until = moment(now + days * DAY)
    return render(
        request,
        "secret",
        f"The enrolment token of {vehicle}",
        secret=registry.issue_token(local, vehicle, actor_of(request), now, days * DAY),
        advice=f"It enrols one unit at {local.entry.url}, until {until}. {said}",
        onward=url("vehicle_detail", local, vehicle.pk),
        onward_text="Go to the vehicle",
    )
