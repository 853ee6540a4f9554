"""Finding vehicles, and acting on several at once."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from django.contrib import admin
from django.contrib.admin.helpers import ACTION_CHECKBOX_NAME
from django.contrib.admin.options import IncorrectLookupParameters
from django.core.exceptions import BadRequest
from django.db.models import Q, QuerySet
from django.http import Http404, HttpRequest, HttpResponse, JsonResponse, StreamingHttpResponse
from django.template.response import TemplateResponse
from django.utils.html import format_html
from django.utils.http import content_disposition_header
from django.utils.text import Truncator
from django.views.decorators.http import require_POST

from authority import audit, clock
from authority.console.access import Access, actor_of
from authority.console.forms import Fields, ask, download
from authority.console.lists import Filter, ReadOnlyList, authority_of, badge, link
from authority.console.once import repeatable
from authority.console.site import Notice, site, url
from authority.console.wording import amount, moment
from authority.models import OperatorRole
from authority.node import LocalAuthority
from authority.storage.transactions import atomic
from vehicles import registry, search
from vehicles.admin.changes import confirm, confirm_move, facts_of, marked
from vehicles.admin.fleets import NO_FLEET
from vehicles.admin.importing import scope_of
from vehicles.importing import fleet
from vehicles.models import Vehicle
from vehicles.scope import Scope
from vpki.encoding.pem import read_serial
from vpki.errors import Refusal
from vpki.profile import ORDINARY

_SUGGESTIONS = 10
_VIN_LENGTH = 17
_MOST_COUNTED = 1000
_MOST_FLAGS_COUNTED = 100


class ByFleet(Filter):
    title = parameter_name = "fleet"

    def lookups(self, request: HttpRequest, model_admin: Any) -> Any:
        scope = scope_of(request)
        fleets = [(str(pk), name) for pk, name in scope.fleets().values_list("pk", "name")]
        return fleets if scope.fleet else [*fleets, (NO_FLEET, "In no fleet")]

    def narrow(self, queryset: QuerySet[Any], value: str) -> QuerySet[Any]:
        return queryset.filter(fleet=None if value == NO_FLEET else value)


class ByEnrolment(Filter):
    title = parameter_name = "enrolment"
    options = search.Enrolment.choices

    def narrow(self, queryset: QuerySet[Any], value: str) -> QuerySet[Any]:
        return search.narrow(queryset, clock.now(), enrolment=search.Enrolment(value))


class ByStatus(Filter):
    title = parameter_name = "status"
    options = Vehicle.Status.choices


class ByKind(Filter):
    title = parameter_name = "kind"

    def lookups(self, request: HttpRequest, model_admin: Any) -> Any:
        special = [kind.name for kind in authority_of(request).entry.claims.kinds]
        return [(name, name) for name in (ORDINARY, *special)] if special else []

    def has_output(self) -> bool:
        return bool(self.lookup_choices)

    def narrow(self, queryset: QuerySet[Any], value: str) -> QuerySet[Any]:
        return search.narrow(queryset, clock.now(), kind=value)


class ByFlag(Filter):
    title = parameter_name = "flag"
    options = (("raised", "Flagged"),)

    def narrow(self, queryset: QuerySet[Any], value: str) -> QuerySet[Any]:
        # As a subquery, or the database would walk the whole registry in order of age.
        return queryset.filter(pk__in=queryset.filter(flagged_at__isnull=False).values("pk"))


def _exactly(scope: Scope, term: str) -> list[Vehicle]:
    found: list[Vehicle] = []
    with suppress(Refusal):
        found += scope.vehicles().filter(identifier=registry.normalise_id(term))
    with suppress(Refusal):
        found += scope.vehicles().filter(ltcs__serial=read_serial(term))
    return found


def _starting_with(scope: Scope, term: str, most: int) -> list[Vehicle]:
    try:
        start = registry.normalise_id(term)
    except Refusal:
        return []
    following = scope.vehicles().filter(identifier__gte=start).order_by("identifier")
    return [x for x in following.only("identifier")[:most] if x.identifier.startswith(start)]


class VehicleList(ReadOnlyList[Vehicle]):
    change_list_template = "console/vehicles.html"
    list_display = ("vehicle", "its_fleet", "about", "state", "enrolment", "registered")
    list_filter = (ByFleet, ByStatus, ByEnrolment, ByKind, ByFlag)
    search_fields = ("identifier",)
    search_help_text = "Vehicle id, description or LTC serial"
    actions = ("suspend", "reinstate", "revoke", "retire", "move", "unflag", "tokens")

    def get_queryset(self, request: HttpRequest) -> QuerySet[Vehicle]:
        return scope_of(request).vehicles().select_related("fleet")

    def get_actions(self, request: HttpRequest) -> dict[str, Any]:
        hidden = "move" if scope_of(request).fleet else ""
        return {name: each for name, each in super().get_actions(request).items() if name != hidden}

    def matching(self, request: HttpRequest) -> QuerySet[Vehicle]:
        """All that the filters and the search in the address let through."""
        try:
            found: QuerySet[Vehicle] = self.get_changelist_instance(request).queryset
        except IncorrectLookupParameters as error:
            raise BadRequest from error
        return found.select_related(None).order_by()

    def get_search_results(
        self, request: HttpRequest, queryset: QuerySet[Vehicle], search_term: str
    ) -> tuple[QuerySet[Vehicle], bool]:
        """A whole VIN or serial is found by index. Anything shorter may be a part of others."""
        if not (term := search_term.strip()):
            return queryset, False
        fragment = Q(description__icontains=term)
        with suppress(Refusal):
            fragment |= Q(identifier__contains=registry.normalise_id(term))
        exact = _exactly(scope_of(request), term)
        if exact and len(term) >= _VIN_LENGTH:
            longer = _starting_with(scope_of(request), term, _MOST_COUNTED)
            fragment = Q(pk__in=[vehicle.pk for vehicle in longer])
        return queryset.filter(fragment | Q(pk__in=[vehicle.pk for vehicle in exact])), False

    @admin.display(description="Vehicle id")
    def vehicle(self, vehicle: Vehicle) -> str:
        return link(f"{vehicle.pk}/", vehicle.identifier, "mono")

    @admin.display(description="Fleet")
    def its_fleet(self, vehicle: Vehicle) -> str:
        return Truncator(vehicle.fleet or "").chars(30)

    @admin.display(description="Description")
    def about(self, vehicle: Vehicle) -> str:
        return Truncator(vehicle.description).chars(80)

    @admin.display(description="Status")
    def state(self, vehicle: Vehicle) -> str:
        flag = badge("Flagged", "flagged") if vehicle.flagged_at else ""
        kind = "" if vehicle.kind == ORDINARY else badge(vehicle.kind, "")
        status = badge(vehicle.get_status_display(), vehicle.status)
        return format_html("{} {} {}", status, kind, flag)

    def enrolment(self, vehicle: Vehicle) -> str:
        state = search.enrolment_of(vehicle, clock.now())
        if state in (search.Enrolment.NEVER, search.Enrolment.ENDED):
            return state.label
        until = f"Until {moment(vehicle.ltc_end)[:10]}"
        return badge(until, "warning") if state == search.Enrolment.ENDING else until

    def registered(self, vehicle: Vehicle) -> str:
        return moment(vehicle.registered_at)[:10]

    @admin.action(description="Suspend")
    def suspend(self, request: HttpRequest, queryset: QuerySet[Vehicle]) -> HttpResponse:
        return self._change(request, queryset, "suspend")

    @admin.action(description="Reinstate")
    def reinstate(self, request: HttpRequest, queryset: QuerySet[Vehicle]) -> HttpResponse:
        return self._change(request, queryset, "reinstate")

    @admin.action(description="Revoke")
    def revoke(self, request: HttpRequest, queryset: QuerySet[Vehicle]) -> HttpResponse:
        return self._change(request, queryset, "revoke")

    @admin.action(description="Retire")
    def retire(self, request: HttpRequest, queryset: QuerySet[Vehicle]) -> HttpResponse:
        return self._change(request, queryset, "retire")

    @admin.action(description="Move to another fleet")
    def move(self, request: HttpRequest, queryset: QuerySet[Vehicle]) -> HttpResponse:
        vehicles, hidden = self._selected(request, queryset, "move")
        return confirm_move(
            request, authority_of(request), vehicles, request.get_full_path(), hidden
        )

    @admin.action(description="Dismiss flags")
    def unflag(self, request: HttpRequest, queryset: QuerySet[Vehicle]) -> HttpResponse:
        return self._change(request, queryset, "unflag")

    @admin.action(description="Issue enrolment tokens")
    def tokens(self, request: HttpRequest, queryset: QuerySet[Vehicle]) -> HttpResponse:
        local, (vehicles, hidden) = (
            authority_of(request),
            self._selected(request, queryset, "tokens"),
        )
        active = [vehicle for vehicle in vehicles if vehicle.status == Vehicle.Status.ACTIVE]

        @atomic()
        def issue(_: Fields) -> HttpResponse:
            registry.lock_vehicles(active)
            by = actor_of(request), clock.now()
            tokens = [(v.identifier, registry.issue_token(local, v, *by)) for v in active]
            return download(fleet.tokens_csv(tokens), f"{local.name}-tokens.csv", "text/csv")

        effects = (
            "You get the tokens as a file, once. They replace any that are still unused.",
            "A vehicle that enrols again has its earlier LTCs revoked.",
        )
        title = f"Issue tokens to {amount(len(active), 'active vehicle')}?"
        back, button = request.get_full_path(), "Issue and download"
        return ask(
            request,
            title,
            button,
            issue,
            back=back,
            effects=effects,
            hidden=hidden,
            subjects=list(map(marked, active)),
            facts=facts_of(request, vehicles),
            obstacle="" if active else "None of these vehicles is active.",
        )

    def _change(self, request: HttpRequest, queryset: QuerySet[Vehicle], name: str) -> HttpResponse:
        vehicles, hidden = self._selected(request, queryset, name)
        back = request.get_full_path()
        return confirm(request, authority_of(request), name, vehicles, back, hidden)

    def _selected(
        self, request: HttpRequest, queryset: QuerySet[Vehicle], action: str
    ) -> tuple[list[Vehicle], list[tuple[str, object]]]:
        """Only what was ticked, never "all that match", and the fields that tick it again."""
        vehicles = list(queryset.filter(pk__in=request.POST.getlist(ACTION_CHECKBOX_NAME)))
        if not vehicles:
            raise Http404
        return vehicles, [("action", action), *((ACTION_CHECKBOX_NAME, v.pk) for v in vehicles)]


_vehicles = VehicleList(Vehicle, site)


@site.page("vehicles/", OperatorRole.LTCA_OPERATOR, menu=(10, "Vehicles"), for_fleets=True)
def vehicle_list(request: HttpRequest, local: LocalAuthority) -> HttpResponse:
    response = _vehicles.show(request, "Vehicles")
    context = response.context_data if isinstance(response, TemplateResponse) else None
    if context and "cl" in context:  # Fleets has the full counts, which take a scan
        number = len(context["cl"].queryset.values_list("pk")[: _MOST_COUNTED + 1])
        more = "More than " if number > _MOST_COUNTED else ""
        context["count"] = more + amount(min(number, _MOST_COUNTED), "vehicle")
        if number > 1 and (term := context["cl"].query.strip()):  # it may be on a later page
            context["exact"] = _exactly(scope_of(request), term)
    return response


@site.page("vehicles/export/", OperatorRole.LTCA_OPERATOR, for_fleets=True)
@repeatable
@require_POST
def vehicle_export(request: HttpRequest, local: LocalAuthority) -> StreamingHttpResponse:
    vehicles, now = _vehicles.matching(request), clock.now()
    # Not the search, which may be an owner's name.
    filters = ", ".join(name for name, value in request.GET.items() if value and name != "before")
    detail = f"filtered by {filters}" if filters else ""
    audit.record(local.name, actor_of(request), "vehicles-exported", "", detail, now)
    disposition = content_disposition_header(True, f"{local.name}-vehicles.csv")
    lines = search.export(local, search.every(vehicles), now)
    return StreamingHttpResponse(lines, "text/csv", headers={"Content-Disposition": disposition})


@site.page("vehicles/suggest/", OperatorRole.LTCA_OPERATOR, for_fleets=True)
def vehicle_suggest(request: HttpRequest, local: LocalAuthority) -> HttpResponse:
    """The ids that start with what has been typed into the search box."""
    found = _starting_with(scope_of(request), request.GET.get("q", ""), _SUGGESTIONS)
    return JsonResponse({"ids": [vehicle.identifier for vehicle in found]})


@site.watch
def registry_notices(access: Access, local: LocalAuthority, now: int) -> Iterator[Notice]:
    if not access.holds(local, OperatorRole.LTCA_OPERATOR):
        return
    page, vehicles = url("vehicle_list", local), Scope(local).vehicles()
    to_review = vehicles.filter(flagged_at__gte=0).exclude(status__in=Vehicle.OUT_OF_USE)
    if not vehicles.exists():
        yield Notice("info", f"{local.name} has no vehicles yet.", page, "Register or import them")
    elif flagged := len(to_review.values("pk")[:_MOST_FLAGS_COUNTED]):
        more = " or more" if flagged == _MOST_FLAGS_COUNTED else ""
        text = f"{local.name} has flagged {amount(flagged, 'vehicle')}{more} for abusive requests."
        yield Notice("warning", text, f"{page}?flag=raised", "Review")
