"""Reading, exporting and verifying the audit log."""

import re
from collections.abc import Iterable
from datetime import UTC, date, datetime, time
from typing import Any

from django.contrib import admin
from django.contrib.admin.options import IncorrectLookupParameters
from django.core.exceptions import BadRequest
from django.db import connection
from django.db.models import Q, QuerySet
from django.http import HttpRequest, HttpResponse, HttpResponseRedirect, StreamingHttpResponse
from django.views.decorators.http import require_POST

from authority import audit, clock
from authority.console.access import Access, access_of, actor_of
from authority.console.forms import done, sentence
from authority.console.lists import Filter, ReadOnlyList
from authority.console.once import repeatable
from authority.console.site import site, url
from authority.console.wording import moment
from authority.models import AuditEntry, OperatorRole
from authority.storage.paging import in_key_order
from sheets.export import csv_lines
from vpki.period import DAY, show_time

_NODE = "(node)"
_TERM = re.compile(r'"([^"]+)"|(\b(?:case|report|key|entry)\s+[0-9]+\b|\S+)', re.IGNORECASE)
_CASE = re.compile("case [0-9]+", re.IGNORECASE)
_MOST_TERMS = 20
# Jumps through the index from one action to the next, where DISTINCT would read all of it.
_ACTIONS = """
WITH RECURSIVE found(name) AS (
    SELECT MIN(action) FROM authority_auditentry
    UNION ALL
    SELECT (SELECT MIN(action) FROM authority_auditentry WHERE action > name)
    FROM found WHERE name IS NOT NULL
) SELECT name, name FROM found WHERE name IS NOT NULL
"""


def _audits(access: Access) -> bool:
    return access.user.is_superuser or bool(access.authorities(OperatorRole.AUDITOR))


def _audits_all(access: Access) -> bool:
    """The node's own entries, such as logins, are about every authority's operators."""
    return not access.lacking(OperatorRole.AUDITOR)


class ByAuthority(Filter):
    title = parameter_name = "authority"

    def lookups(self, request: HttpRequest, model_admin: Any) -> Any:
        access = access_of(request)
        names = [local.name for local in access.authorities(OperatorRole.AUDITOR)]
        return [(name, name) for name in names + [_NODE] * _audits_all(access)]

    def narrow(self, queryset: QuerySet[Any], value: str) -> QuerySet[Any]:
        return queryset.filter(authority="" if value == _NODE else value)


class ByAction(Filter):
    title = parameter_name = "action"

    def lookups(self, request: HttpRequest, model_admin: Any) -> Any:
        with connection.cursor() as cursor:
            cursor.execute(_ACTIONS)
            return cursor.fetchall()


class From(Filter):
    title = parameter_name = "from"
    input_type = "date"

    def narrow(self, queryset: QuerySet[Any], value: str) -> QuerySet[Any]:
        return queryset.filter(time__gte=_midnight(value))


class To(Filter):
    title = parameter_name = "to"
    input_type = "date"

    def narrow(self, queryset: QuerySet[Any], value: str) -> QuerySet[Any]:
        return queryset.filter(time__lt=_midnight(value) + DAY)


def _midnight(day: str) -> int:
    try:
        return int(datetime.combine(date.fromisoformat(day), time(), UTC).timestamp())
    except ValueError as error:
        raise IncorrectLookupParameters from error


def _has(text: str, fields: Iterable[str]) -> Q:
    word, _, number = text.rpartition(" ")
    found = Q()
    for field in fields:
        match = Q(**{f"{field}__icontains": text})
        if word and number.isdecimal():
            match &= Q(**{f"{field}__iregex": f"{re.escape(text)}([^0-9a-z]|$)"})
        found |= match
    return found


class AuditList(ReadOnlyList[AuditEntry]):
    change_list_template = "console/audit.html"
    list_display = ("number", "when", "where", "actor", "action", "subject", "detail")
    list_filter = (ByAuthority, ByAction, From, To)
    search_fields = ("actor", "subject", "detail")
    search_help_text = "Actor, subject or detail"

    def get_queryset(self, request: HttpRequest) -> QuerySet[AuditEntry]:
        access = access_of(request)
        if _audits_all(access):
            return AuditEntry.objects.all()
        names = [local.name for local in access.authorities(OperatorRole.AUDITOR)]
        # A new root or a root's CRL is installed for every authority.
        return AuditEntry.objects.filter(
            Q(authority__in=names) | Q(authority="", action="installed")
        )

    def get_search_results(
        self, request: HttpRequest, queryset: QuerySet[AuditEntry], search_term: str
    ) -> tuple[QuerySet[AuditEntry], bool]:
        """Every word must be there. “Case 2” is one word, and finds no case 20."""
        found = queryset
        for quoted, words in _TERM.findall(search_term)[:_MOST_TERMS]:
            text = " ".join((quoted or words).split())
            matches = _has(text, self.search_fields)
            if _CASE.fullmatch(text):  # the other authorities know it by its UUID
                filed = Q(action="case-filed", detail__istartswith=f"{text}.")
                waited = Q(detail__iregex=rf"^RA \S+ \(its {text}\)")  # for an LTCA's consent
                numbered = self.get_queryset(request).filter(filed | waited)
                matches |= Q(subject__in=numbered.values("subject"))
            found = found.filter(matches)
        return found, False

    @admin.display(description="No.")
    def number(self, entry: AuditEntry) -> int:
        return entry.sequence

    @admin.display(description="Time")
    def when(self, entry: AuditEntry) -> str:
        return moment(entry.time)

    @admin.display(description="Authority")
    def where(self, entry: AuditEntry) -> str:
        return entry.authority or _NODE


_entries = AuditList(AuditEntry, site)


@site.node_page("audit/", _audits, menu=(1, "Audit log"))
def audit_log(request: HttpRequest) -> HttpResponse:
    try:
        chain, fault = audit.verify_log(recent_only=True), audit.known_fault()
    except audit.BrokenChain as error:
        chain, fault = None, str(error)
    return _entries.show(request, "Audit log", chain=chain, broken=fault and sentence(fault))


@site.node_page("audit/verify/", _audits)
@repeatable
@require_POST
def audit_verify(request: HttpRequest) -> HttpResponse:
    try:
        state = audit.verify_log()
    except audit.BrokenChain:  # which that page says from now on
        return HttpResponseRedirect(url("audit_log"))
    text = f"The whole chain is intact, from entry 1 to entry {state.entries:,}."
    return done(request, text, url("audit_log"))


@site.node_page("audit/export/", _audits)
@repeatable
@require_POST
def audit_export(request: HttpRequest) -> StreamingHttpResponse:
    """Every entry that the filters in the query string match, oldest first."""
    try:
        entries = _entries.get_changelist_instance(request).queryset.order_by("pk")
    except IncorrectLookupParameters as error:
        raise BadRequest("the filters are malformed") from error
    audit.record("", actor_of(request), "audit-exported", "", request.GET.urlencode(), clock.now())
    header = ("sequence", "time", "authority", "actor", "action", "subject", "detail", "hash")
    rows = (
        (
            e.sequence,
            show_time(e.time),
            e.authority,
            e.actor,
            e.action,
            e.subject,
            e.detail,
            e.hash.hex(),
        )
        for e in in_key_order(entries)
    )
    headers = {"Content-Disposition": 'attachment; filename="audit-log.csv"'}
    return StreamingHttpResponse(
        csv_lines(header, rows), "text/csv; charset=utf-8", headers=headers
    )
