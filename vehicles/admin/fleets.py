"""Fleets, and how many vehicles each has."""

from collections import Counter

from django import forms
from django.core.paginator import Paginator
from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404

from authority import clock
from authority.console.access import actor_of
from authority.console.forms import Fields, ask, done, submitted
from authority.console.site import render, site, url
from authority.models import Fleet, OperatorRole
from authority.node import LocalAuthority
from authority.operators import fleets
from vehicles import search
from vehicles.admin.importing import scope_of
from vehicles.models import Vehicle

NO_FLEET = "none"  # in the list's filter
_A_PAGE = 100
# A count's title, and the filter that lists what it counts.
_COLUMNS = {
    "vehicles": ("Vehicles", ""),
    **{status.value: (status.label, f"status={status}") for status in Vehicle.Status},
    "never_enrolled": (search.Enrolment.NEVER.label, "enrolment=never"),
    "ending": (search.Enrolment.ENDING.label, "enrolment=ending"),
}


class NameForm(forms.Form):
    name = forms.CharField(help_text="Letter case makes no difference.")


@site.page("fleets/", OperatorRole.LTCA_OPERATOR, menu=(12, "Fleets"), for_fleets=True)
def fleet_list(request: HttpRequest, local: LocalAuthority) -> HttpResponse:
    scope = scope_of(request)
    page = Paginator(scope.fleets(), _A_PAGE).get_page(request.GET.get("page"))
    counts = search.counts(scope.vehicles(), clock.now())

    def row(name: str, fleet: Fleet | None, figures: dict[str, int], key: object) -> object:
        cells = [(figures[kind], f"fleet={key}&{query}") for kind, (_, query) in _COLUMNS.items()]
        return name, fleet, cells

    rows = [row(f.name, f, counts.get(f.pk, search.NO_VEHICLES), f.pk) for f in page]
    if None in counts:
        rows.append(row("In no fleet", None, counts[None], NO_FLEET))
    if len(counts) > 1:
        rows.append(row("All", None, sum(map(Counter, counts.values()), Counter[str]()), ""))
    titles = [title for title, _ in _COLUMNS.values()]
    return render(
        request, "fleets", "Fleets", rows=rows, titles=titles, page=page, whole=not scope.fleet
    )


@site.page("fleets/add/", OperatorRole.LTCA_OPERATOR)
def fleet_add(request: HttpRequest, local: LocalAuthority) -> HttpResponse:
    def add(fields: Fields) -> HttpResponse:
        fleet = fleets.add_fleet(local, fields["name"], actor_of(request), clock.now())
        return done(request, f"Added the fleet {fleet}.", back)

    back = url("fleet_list", local)
    return ask(request, "Add a fleet", "Add", add, back=back, form=NameForm(*submitted(request)))


@site.page("fleets/<int:pk>/rename/", OperatorRole.LTCA_OPERATOR)
def fleet_rename(request: HttpRequest, local: LocalAuthority, pk: int) -> HttpResponse:
    fleet, back = get_object_or_404(fleets.fleets_of(local), pk=pk), url("fleet_list", local)

    def rename(fields: Fields) -> HttpResponse:
        fleets.rename_fleet(local, fleet, fields["name"], actor_of(request), clock.now())
        return done(request, f"The fleet is now called {fleet}.", back)

    form = NameForm(*submitted(request), initial={"name": fleet.name})
    effects = (
        "Its vehicles, roles and service tokens stay with it.",
        "Files and programs must use the new name: the old one would make another fleet.",
    )
    return ask(request, f"Rename {fleet}?", "Rename", rename, back=back, form=form, effects=effects)


@site.page("fleets/<int:pk>/remove/", OperatorRole.LTCA_OPERATOR)
def fleet_remove(request: HttpRequest, local: LocalAuthority, pk: int) -> HttpResponse:
    fleet, back = get_object_or_404(fleets.fleets_of(local), pk=pk), url("fleet_list", local)

    def remove(_: Fields) -> HttpResponse:
        fleets.remove_fleet(local, fleet, actor_of(request), clock.now())
        return done(request, f"Removed the fleet {fleet}.", back)

    effects = ["Only the name goes. A fleet with vehicles, roles or service tokens is not removed."]
    return ask(request, f"Remove {fleet}?", "Remove", remove, back=back, effects=effects)
