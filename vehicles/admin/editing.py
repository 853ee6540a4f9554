"""Editing a vehicle, moving it to another fleet, and replacing its unit."""

from django import forms
from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404

from authority import clock
from authority.console.access import actor_of
from authority.console.forms import Fields, ask, done, submitted
from authority.console.site import site, url
from authority.models import OperatorRole
from authority.node import LocalAuthority
from authority.storage.transactions import atomic
from vehicles import proposals, registry
from vehicles.admin.changes import (
    CHANGES,
    SECOND_OPERATOR,
    RevocationForm,
    confirm_move,
    facts_of,
    lapsing,
    not_active,
    supply,
    warn_of_lost_records,
)
from vehicles.admin.importing import TokenForm, scope_of
from vehicles.admin.vehicle import CanonicalKeyForm, let_enrol
from vehicles.models import MAX_DESCRIPTION_LENGTH, Proposal


class DescriptionForm(forms.Form):
    description = forms.CharField(
        required=False, max_length=MAX_DESCRIPTION_LENGTH, widget=forms.Textarea({"rows": 3})
    )


class ReplacementForm(TokenForm, CanonicalKeyForm, RevocationForm):
    field_order = ("reason", "stolen", "days")


@site.page("vehicles/<int:pk>/edit/", OperatorRole.LTCA_OPERATOR, for_fleets=True)
def vehicle_edit(request: HttpRequest, local: LocalAuthority, pk: int) -> HttpResponse:
    vehicle = get_object_or_404(scope_of(request).vehicles(), pk=pk)

    def save(fields: Fields) -> HttpResponse:
        registry.describe(local, vehicle, fields["description"], actor_of(request), clock.now())
        return done(request, f"Saved {vehicle}.", back)

    back = url("vehicle_detail", local, pk)
    form = DescriptionForm(*submitted(request), initial={"description": vehicle.description})
    effects = (
        "Only the description changes. It is in no certificate, and the unit notices nothing.",
        "The id cannot change, since its LTCs carry it. Retire a vehicle whose id is wrong.",
    )
    return ask(request, f"Edit {vehicle}", "Save", save, back=back, form=form, effects=effects)


@site.page("vehicles/<int:pk>/move/", OperatorRole.LTCA_OPERATOR)
def vehicle_move(request: HttpRequest, local: LocalAuthority, pk: int) -> HttpResponse:
    vehicle = get_object_or_404(scope_of(request).vehicles(), pk=pk)
    return confirm_move(request, local, [vehicle], url("vehicle_detail", local, pk))


@site.page("vehicles/<int:pk>/replace/", OperatorRole.LTCA_OPERATOR, for_fleets=True)
def vehicle_replace(request: HttpRequest, local: LocalAuthority, pk: int) -> HttpResponse:
    vehicle, now = get_object_or_404(scope_of(request).vehicles(), pk=pk), clock.now()
    action, back = Proposal.Action.REPLACE, url("vehicle_detail", local, pk)

    @atomic()
    def replace(fields: Fields) -> HttpResponse:
        by = actor_of(request), now
        if proposals.do_or_propose(local, vehicle, action, fields["reason"], *by, fields["stolen"]):
            return done(request, "Proposed. A second operator must approve it.", back)
        said = f"What the old unit held is revoked. {supply(local, vehicle, now)}"
        warn_of_lost_records(request, local)
        return let_enrol(request, local, vehicle, fields, said)

    two = proposals.takes_two(local, vehicle, action)
    new_unit = (
        f"{SECOND_OPERATOR} Give the new unit a token after that."
        if two
        else "You get the new unit's enrolment token once, unless you give its canonical key."
    )
    return ask(
        request,
        f"Replace the unit of {vehicle}?",
        "Propose" if two else "Replace",
        replace,
        back=back,
        form=(RevocationForm if two else ReplacementForm)(*submitted(request)),
        effects=(
            *CHANGES[action].effects,
            supply(local, vehicle, now),
            new_unit,
            *lapsing(local, [] if two else [vehicle]),
        ),
        facts=facts_of(request, [vehicle]),
        obstacle=not_active(vehicle),
        danger=True,
    )
