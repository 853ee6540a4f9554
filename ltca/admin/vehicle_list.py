"""Finding vehicles, and acting on several at once."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from django.contrib import admin
from django.contrib.admin.helpers import ACTION_CHECKBOX_NAME
from django.db import transaction
from django.db.models import OuterRef, Q, QuerySet, Subquery
from django.http import Http404, HttpRequest, HttpResponse, JsonResponse
from django.utils.html import format_html
from django.utils.text import Truncator

from authority import clock
from authority.console.access import Access, actor_of
from authority.console.forms import Fields, ask, download
from authority.console.lists import Filter, ReadOnlyList, badge, host_of, link
from authority.console.site import Notice, site, url
from authority.console.wording import amount, moment
from authority.models import OperatorRole
from authority.node import Host
from ltca.admin.changes import CHANGES, confirm
from vehicles import fleet, registry
from vehicles.models import Ltc, Vehicle
from vpki.encoding.pem import read_serial
from vpki.errors import Refusal

_SUGGESTIONS = 10
_MOST_FLAGS_COUNTED = 100


def vehicles_of(host: Host) -> QuerySet[Vehicle]:
    return Vehicle.objects.filter(authority_id=host.pk)


class ByStatus(Filter):
    title = parameter_name = "status"
    options = Vehicle.Status.choices


class ByFlag(Filter):
    title = parameter_name = "flag"
    options = (("raised", "Flagged"),)

    def narrow(self, queryset: QuerySet[Any], value: str) -> QuerySet[Any]:
        # As a subquery, or the database would walk the whole registry in order of age.
        return queryset.filter(pk__in=queryset.filter(flagged_at__isnull=False).values("pk"))


class VehicleList(ReadOnlyList[Vehicle]):
    change_list_template = "console/vehicles.html"
    list_display = ("vehicle", "about", "state", "enrolment", "registered")
    list_filter = (ByStatus, ByFlag)
    search_fields = ("identifier",)
    search_help_text = "Vehicle id, description or LTC serial"
    actions = ("suspend", "reinstate", "revoke", "unflag", "tokens")

    def get_queryset(self, request: HttpRequest) -> QuerySet[Vehicle]:
        # Not Exists, which PostgreSQL would answer by hashing every LTC.
        ltc = Ltc.objects.filter(vehicle=OuterRef("pk"), revoked_at=None).values("pk")[:1]
        return vehicles_of(host_of(request)).annotate(enrolled=Subquery(ltc))

    def get_search_results(
        self, request: HttpRequest, queryset: QuerySet[Vehicle], search_term: str
    ) -> tuple[QuerySet[Vehicle], bool]:
        """A whole id or serial is found by index. Only a fragment needs a scan."""
        if not (term := search_term.strip()):
            return queryset, False
        own, fragment = vehicles_of(host_of(request)), Q(description__icontains=term)
        exact: list[int] = []
        with suppress(Refusal):
            identifier = registry.normalise_id(term)
            exact += own.filter(identifier=identifier).values_list("pk", flat=True)
            fragment |= Q(identifier__contains=identifier)
        with suppress(Refusal):
            exact += own.filter(ltcs__serial=read_serial(term)).values_list("pk", flat=True)
        return queryset.filter(Q(pk__in=exact) if exact else fragment), False

    @admin.display(description="Vehicle id")
    def vehicle(self, vehicle: Vehicle) -> str:
        return link(f"{vehicle.pk}/", vehicle.identifier, "mono")

    @admin.display(description="Description")
    def about(self, vehicle: Vehicle) -> str:
        return Truncator(vehicle.description).chars(80)

    @admin.display(description="Status")
    def state(self, vehicle: Vehicle) -> str:
        flag = badge("Flagged", "flagged") if vehicle.flagged_at else ""
        return format_html("{} {}", badge(vehicle.get_status_display(), vehicle.status), flag)

    def enrolment(self, vehicle: Any) -> str:
        return "Enrolled" if vehicle.enrolled else "Not enrolled"

    def registered(self, vehicle: Vehicle) -> str:
        return moment(vehicle.registered_at)

    @admin.action(description="Suspend")
    def suspend(self, request: HttpRequest, queryset: QuerySet[Vehicle]) -> HttpResponse:
        return self._change(request, queryset, "suspend")

    @admin.action(description="Reinstate")
    def reinstate(self, request: HttpRequest, queryset: QuerySet[Vehicle]) -> HttpResponse:
        return self._change(request, queryset, "reinstate")

    @admin.action(description="Revoke")
    def revoke(self, request: HttpRequest, queryset: QuerySet[Vehicle]) -> HttpResponse:
        return self._change(request, queryset, "revoke")

    @admin.action(description="Dismiss flags")
    def unflag(self, request: HttpRequest, queryset: QuerySet[Vehicle]) -> HttpResponse:
        return self._change(request, queryset, "unflag")

    @admin.action(description="Issue enrolment tokens")
    def tokens(self, request: HttpRequest, queryset: QuerySet[Vehicle]) -> HttpResponse:
        host, (vehicles, hidden) = host_of(request), self._selected(request, queryset, "tokens")
        active = [vehicle for vehicle in vehicles if vehicle.status == Vehicle.Status.ACTIVE]

        @transaction.atomic
        def issue(_: Fields) -> HttpResponse:
            registry.lock_vehicles(active)
            by = actor_of(request), clock.now()
            tokens = [(v.identifier, registry.issue_token(host, v, *by)) for v in active]
            return download(fleet.tokens_csv(tokens), f"{host.name}-tokens.csv", "text/csv")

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
            subjects=active,
        )

    def _change(self, request: HttpRequest, queryset: QuerySet[Vehicle], name: str) -> HttpResponse:
        vehicles, hidden = self._selected(request, queryset, name)
        back = request.get_full_path()
        return confirm(request, host_of(request), CHANGES[name], vehicles, back, hidden)

    def _selected(
        self, request: HttpRequest, queryset: QuerySet[Vehicle], action: str
    ) -> tuple[list[Vehicle], list[tuple[str, object]]]:
        """Only what was ticked, never "all that match", and the fields that tick it again."""
        vehicles = list(queryset.filter(pk__in=request.POST.getlist(ACTION_CHECKBOX_NAME)))
        if not vehicles:
            raise Http404
        return vehicles, [("action", action), *((ACTION_CHECKBOX_NAME, v.pk) for v in vehicles)]


_vehicles = VehicleList(Vehicle, site)


@site.page("vehicles/", OperatorRole.LTCA_OPERATOR, menu=(10, "Vehicles"))
def vehicle_list(request: HttpRequest, host: Host) -> HttpResponse:
    return _vehicles.show(request, "Vehicles")


@site.page("vehicles/suggest/", OperatorRole.LTCA_OPERATOR)
def vehicle_suggest(request: HttpRequest, host: Host) -> HttpResponse:
    """The ids that start with what has been typed into the search box."""
    try:
        start = registry.normalise_id(request.GET.get("q", ""))
    except Refusal:
        return JsonResponse({"ids": []})
    following = vehicles_of(host).filter(identifier__gte=start).order_by("identifier")
    ids = following.values_list("identifier", flat=True)[:_SUGGESTIONS]
    return JsonResponse({"ids": [each for each in ids if each.startswith(start)]})


@site.watch
def registry_notices(access: Access, host: Host, now: int) -> Iterator[Notice]:
    if not access.holds(host, OperatorRole.LTCA_OPERATOR):
        return
    page, vehicles = url("vehicle_list", host), vehicles_of(host)
    to_review = vehicles.filter(flagged_at__gte=0).exclude(status=Vehicle.Status.REVOKED)
    if not vehicles.exists():
        yield Notice("info", f"{host.name} has no vehicles yet.", page, "Register or import them")
    elif flagged := len(to_review.values("pk")[:_MOST_FLAGS_COUNTED]):
        more = " or more" if flagged == _MOST_FLAGS_COUNTED else ""
        text = f"{host.name} has flagged {amount(flagged, 'vehicle')}{more} for abusive requests."
        yield Notice("warning", text, f"{page}?flag=raised", "Review")
