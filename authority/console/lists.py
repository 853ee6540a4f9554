"""Lists whose cost does not grow with the table: no count, and pages found by key."""

import re
from typing import TYPE_CHECKING, Any, TypeVar

from django.contrib import admin
from django.contrib.admin.helpers import ACTION_CHECKBOX_NAME
from django.contrib.admin.options import IncorrectLookupParameters
from django.contrib.admin.views.main import ChangeList
from django.core.exceptions import BadRequest
from django.db.models import Model, QuerySet
from django.http import HttpRequest, HttpResponse
from django.utils.html import format_html
from django.utils.safestring import SafeString

from authority.node import LocalAuthority

M = TypeVar("M", bound=Model)
_BEFORE = "before"
_KEY = re.compile("[0-9]{1,18}")

if not TYPE_CHECKING:  # generic in the stubs only
    admin.ModelAdmin.__class_getitem__ = classmethod(lambda cls, _: cls)


def authority_of(request: HttpRequest) -> LocalAuthority:
    """The authority in the URL. Only the guard of `site.page` sets it."""
    local: LocalAuthority = request.META["secmace.local"]
    return local


def link(destination: str, text: object, style: str = "") -> SafeString:
    return format_html('<a href="{}" class="{}">{}</a>', destination, style, text)


def badge(text: str, tone: str) -> SafeString:
    return format_html('<span class="badge {}">{}</span>', tone, text)


class Filter(admin.SimpleListFilter):
    """A drop-down of `options`, which matches the field that `parameter_name` names."""

    options: Any = ()
    input_type = ""  # set it to get an <input> instead

    def lookups(self, request: HttpRequest, model_admin: Any) -> Any:
        return self.options

    def has_output(self) -> bool:
        return True

    def queryset(self, request: HttpRequest, queryset: QuerySet[Any]) -> QuerySet[Any]:
        if not (value := self.value()):
            return queryset
        if not self.input_type and value not in dict(self.lookup_choices):
            return queryset.none()
        return self.narrow(queryset, value)

    def narrow(self, queryset: QuerySet[Any], value: str) -> QuerySet[Any]:
        return queryset.filter(**{str(self.parameter_name): value})


class NewestFirst(ChangeList):
    def get_filters_params(self, params: dict[str, Any] | None = None) -> dict[str, Any]:
        return {k: v for k, v in super().get_filters_params(params).items() if k != _BEFORE}

    def get_ordering(self, request: HttpRequest, queryset: QuerySet[Any]) -> list[Any]:
        return ["-pk"]

    def get_results(self, request: HttpRequest) -> None:
        rows, before = self.queryset, request.GET.get(_BEFORE)
        if before is not None:
            if not _KEY.fullmatch(before):
                raise IncorrectLookupParameters
            rows = rows.filter(pk__lt=before)
        found = list(rows[: self.list_per_page + 1])
        self.result_list = page = found[: self.list_per_page]
        self.result_count, self.show_admin_actions = len(page), bool(page)
        self.older = self.get_query_string({_BEFORE: page[-1].pk}) if found != page else ""
        self.newest = self.get_query_string({_BEFORE: None}) if before else ""
        self.narrowed = bool(self.query or before or any(self.get_filters_params().values()))


class ReadOnlyList(admin.ModelAdmin[M]):
    """Shown by a page of the site, whose guard has already let the operator in."""

    change_list_template = "console/list.html"
    list_display_links = None
    list_per_page = 50
    show_facets = admin.ShowFacets.NEVER
    sortable_by = ()

    def show(self, request: HttpRequest, title: str, **context: object) -> HttpResponse:
        if not all(map(_KEY.fullmatch, request.POST.getlist(ACTION_CHECKBOX_NAME))):
            raise BadRequest("the selection is malformed")
        return self.changelist_view(request, {"title": title, **context})

    def get_changelist(self, request: HttpRequest, **kwargs: Any) -> type[ChangeList]:
        return NewestFirst

    def get_action_choices(self, request: HttpRequest, default_choices: Any = None) -> Any:
        return super().get_action_choices(request, [("", "Choose one")])

    def lookup_allowed(self, lookup: str, value: str, request: HttpRequest | None = None) -> bool:
        # Django would filter on any column, and so spell out a hidden one letter by letter.
        return any(getattr(each, "parameter_name", None) == lookup for each in self.list_filter)

    def has_view_permission(self, request: HttpRequest, obj: M | None = None) -> bool:
        return True

    def has_add_permission(self, request: HttpRequest) -> bool:
        return False

    def has_change_permission(self, request: HttpRequest, obj: M | None = None) -> bool:
        return False

    def has_delete_permission(self, request: HttpRequest, obj: M | None = None) -> bool:
        return False
