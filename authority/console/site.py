"""The admin site. A page exists only through `page` or `node_page`, which name who may open it.

Both also see to it that a form acts once.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import wraps
from typing import Any, Literal, TypeVar

from django.contrib.admin import AdminSite
from django.core.exceptions import PermissionDenied
from django.http import Http404, HttpRequest, HttpResponseBase
from django.template.response import TemplateResponse
from django.urls import URLPattern, URLResolver, path, reverse

from authority.console.access import Access, access_of, is_logged_in
from authority.console.once import Unanswered, act_once
from authority.models import OperatorRole
from authority.node import LocalAuthority
from authority.node.version import VERSION

View = TypeVar("View", bound=Callable[..., HttpResponseBase])
Menu = tuple[int, str]  # a position and a label


@dataclass(frozen=True, slots=True)
class Notice:
    """A line at the top of the dashboard."""

    level: Literal["error", "warning", "info"]
    text: str
    link: str = ""
    link_text: str = ""


Watch = Callable[[Access, LocalAuthority, int], Iterable[Notice]]


def url(name: str, local: LocalAuthority | None = None, *arguments: object) -> str:
    return reverse(f"admin:{name}", args=[local.name, *arguments] if local else None)


def _leads_to(link: str, request: HttpRequest) -> bool:
    return request.path == link or (link != "/" and request.path.startswith(link))


def _answer(
    view: Callable[..., HttpResponseBase],
    request: HttpRequest,
    *local: LocalAuthority,
    **arguments: Any,
) -> HttpResponseBase:
    if request.method != "POST" or getattr(view, "repeatable", False):
        return view(request, *local, **arguments)
    try:
        return act_once(request, lambda: view(request, *local, **arguments))
    except Unanswered as error:
        return render(request, "problem", "Already sent", status=409, text=str(error))


class Console(AdminSite):
    site_header = site_title = "SECMACE"

    def __init__(self) -> None:
        super().__init__()
        self.watches: list[Watch] = []
        self._routes: list[URLPattern | URLResolver] = []
        self._authority_menu: list[tuple[Menu, str, tuple[OperatorRole, ...], bool]] = []
        self._node_menu: list[tuple[Menu, str, Callable[[Access], bool]]] = []

    def has_permission(self, request: HttpRequest) -> bool:
        return is_logged_in(request)

    def get_urls(self) -> list[URLPattern | URLResolver]:
        """Without the stock add, change and delete views: only services write."""
        return [
            # A page such as `edit/` goes before the one that takes any verb.
            *sorted(self._routes, key=lambda route: "<slug:" in str(route.pattern)),
            path("jsi18n/", self.admin_view(self.i18n_javascript), name="jsi18n"),
        ]

    def page(
        self, route: str, *roles: OperatorRole, menu: Menu | None = None, for_fleets: bool = False
    ) -> Callable[[View], View]:
        """A page at `/AUTHORITY/route`, for those who hold one of `roles` at that authority.

        The view takes the `LocalAuthority` after the request, and must look for nothing outside it.
        `for_fleets` lets in those who are limited to a fleet, and the view must keep them to it.
        """

        def add(view: View) -> View:
            @wraps(view)
            def guarded(request: HttpRequest, authority: str, **arguments: Any) -> HttpResponseBase:
                access = access_of(request)
                local = next((h for h in access.all_authorities if h.name == authority), None)
                fitting = [role for role in roles if local and role.fits(local.role)]
                if local is None or not fitting:
                    raise Http404
                if not access.holds(local, *roles, for_fleets=for_fleets):
                    needed = " or ".join(role.label for role in fitting)
                    whole = "the whole of " if access.fleet_at(local) else ""
                    raise PermissionDenied(
                        f"This page needs the role {needed} at {whole}{local.name}."
                    )
                request.META["secmace.local"] = local
                return _answer(view, request, local, **arguments)

            self.add_route(f"<authority>/{route}", self.admin_view(guarded), view.__name__)
            if menu:
                self._authority_menu.append((menu, view.__name__, roles, for_fleets))
            return view

        return add

    def node_page(
        self, route: str, allowed: Callable[[Access], bool], menu: Menu | None = None
    ) -> Callable[[View], View]:
        """A page that belongs to no single authority."""

        def add(view: View) -> View:
            @wraps(view)
            def guarded(request: HttpRequest, **arguments: Any) -> HttpResponseBase:
                if not allowed(access_of(request)):
                    raise PermissionDenied("None of your roles opens this page.")
                return _answer(view, request, **arguments)

            self.add_route(route, self.admin_view(guarded), view.__name__)
            if menu:
                self._node_menu.append((menu, view.__name__, allowed))
            return view

        return add

    def add_route(self, route: str, view: Callable[..., HttpResponseBase], name: str) -> None:
        self._routes.append(path(route, view, name=name))

    def watch(self, watch: Watch) -> Watch:
        """The dashboard calls it for each authority that the operator can see."""
        self.watches.append(watch)
        return watch

    def each_context(self, request: HttpRequest) -> dict[str, Any]:
        inside = self.has_permission(request)
        sections = self._menu(access_of(request)) if inside else []
        links = [link for _, each in sections for link in each if _leads_to(link[1], request)]
        return {
            "site_title": self.site_title,
            "version": VERSION,
            "has_permission": inside,
            "is_nav_sidebar_enabled": inside,
            "local": request.META.get("secmace.local"),
            "menu": sections,
            "section": max(links, key=lambda link: len(link[1]), default=None),
        }

    def _menu(self, access: Access) -> list[tuple[LocalAuthority | None, list[tuple[str, str]]]]:
        own = sorted(self._node_menu, key=lambda item: item[0])
        links = [(label, url(name)) for (_, label), name, allowed in own if allowed(access)]
        sections: list[tuple[LocalAuthority | None, list[tuple[str, str]]]] = [(None, links)]
        for local in access.all_authorities:
            links = [
                (label, url(name, local))
                for (_, label), name, roles, for_fleets in sorted(self._authority_menu)
                if access.holds(local, *roles, for_fleets=for_fleets)
            ]
            if links:
                sections.append((local, links))
        return sections


site = Console()


def anyone(access: Access) -> bool:
    return True


def render(
    request: HttpRequest, template: str, title: str, *, status: int = 200, **context: object
) -> TemplateResponse:
    context = {**site.each_context(request), "title": title, **context}
    return TemplateResponse(request, f"console/{template}.html", context, status=status)
