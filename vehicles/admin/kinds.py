"""Giving a station its kind and region."""

from collections.abc import Iterator

from django import forms
from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404

from authority import clock
from authority.console.access import actor_of
from authority.console.forms import Fields, ReasonForm, ask, done, submitted
from authority.console.site import site, url
from authority.models import OperatorRole
from authority.node import LocalAuthority
from ltca.kinds import Assignment, assignment, check
from vehicles import proposals
from vehicles.admin.changes import facts_of, lapsing
from vehicles.admin.importing import scope_of
from vehicles.models import Proposal, Vehicle
from vehicles.scope import Scope
from vpki.errors import Code, Refusal
from vpki.profile import ORDINARY


def add_kind_fields(form: forms.BaseForm, local: LocalAuthority, held: Assignment) -> None:
    kinds = local.entry.claims.kinds
    names = dict.fromkeys([ORDINARY, *(kind.name for kind in kinds), held.kind])
    form.fields["kind"] = forms.ChoiceField(
        choices=[(name, name) for name in names], initial=held.kind, required=False
    )
    if public := [kind.name for kind in kinds if kind.is_public]:
        form.fields["region"] = forms.CharField(
            required=False,
            max_length=100,
            initial=str(held.region or ""),
            help_text=f"Only for {', '.join(public)}: latitude, longitude and radius in metres, "
            "such as 59.35,18.07,500.",
        )


def chosen(local: LocalAuthority, fields: Fields, held: Assignment) -> Assignment:
    # The old region is still in its field when a station is to become a private one.
    region = fields.get("region")
    new = assignment(
        local, fields.get("kind"), None if region == str(held.region) else region, held
    )
    return check(local, Assignment(new.kind)) if region == "" else new


def _effects(scope: Scope, held: Assignment) -> Iterator[str]:
    if proposals.widening_takes_two(scope):
        yield "A wider kind or region waits until an operator of the whole LTCA approves it."
    if held.kind != ORDINARY:
        yield (
            "If the new kind or region says less, the pseudonyms that say more are revoked at "
            "once. The station then has none for their time: it never has two identities at once."
        )
    yield "Its unit learns of the change by itself, and uses it for time that it has not stocked."


@site.page("vehicles/<int:pk>/kind/", OperatorRole.LTCA_OPERATOR, for_fleets=True)
def vehicle_kind(request: HttpRequest, local: LocalAuthority, pk: int) -> HttpResponse:
    scope, back = scope_of(request), url("vehicle_detail", local, pk)
    vehicle: Vehicle = get_object_or_404(scope.vehicles(), pk=pk)
    held, form = Assignment.of(vehicle), ReasonForm(*submitted(request))
    add_kind_fields(form, local, held)
    form.order_fields(("kind", "region"))

    def change(fields: Fields) -> HttpResponse:
        new, by = chosen(local, fields, held), (actor_of(request), clock.now())
        if new == held:
            raise Refusal(Code.CONFLICT, f"nothing is different: {vehicle} is {held}")
        outcome = proposals.change_kind(scope, vehicle, new, fields["reason"], *by)
        return done(request, outcome.text, back)

    return ask(
        request,
        f"Change the kind of {vehicle}?",
        "Change",
        change,
        back=back,
        form=form,
        effects=[*_effects(scope, held), *lapsing(local, [vehicle], only=Proposal.Action.KIND)],
        facts=facts_of(request, [vehicle]),
        danger=held.kind != ORDINARY,
    )
