"""The list of cases, and the dashboard's word on those that wait."""

from collections.abc import Iterator
from contextlib import suppress

from django.contrib import admin
from django.db.models import Count, Min, Q, QuerySet
from django.http import HttpRequest, HttpResponse
from django.utils.text import Truncator

from authority.console.access import Access, access_of
from authority.console.lists import Filter, ReadOnlyList, authority_of, badge, link
from authority.console.site import Notice, site, url
from authority.console.wording import amount, moment
from authority.models import OperatorRole
from authority.node import LocalAuthority
from ra.cases import READERS
from ra.models import Case
from vpki.encoding.pem import as_hashed_id8, read_serial
from vpki.errors import Refusal
from vpki.formats.ieee1609dot2_neighbours import hash_of
from vpki.period import show_duration


class ByState(Filter):
    title = parameter_name = "state"
    options = Case.State.choices


class ByRequest(Filter):
    title = "request"
    parameter_name = "action"
    options = Case.Action.choices


class CaseList(ReadOnlyList[Case]):
    change_list_template = "console/cases.html"
    list_display = ("number", "progress", "asks", "why", "filed_by", "filed")
    list_filter = (ByState, ByRequest)
    list_select_related = ("filed_by",)
    search_fields = ("reason",)
    search_help_text = "Case number, reason, or a pseudonym's serial or HashedId8"

    def get_queryset(self, request: HttpRequest) -> QuerySet[Case]:
        cases = Case.objects.filter(authority_id=authority_of(request).pk)
        return cases.only("state", "action", "reason", "filed_by", "filed_at")

    def get_search_results(
        self, request: HttpRequest, queryset: QuerySet[Case], search_term: str
    ) -> tuple[QuerySet[Case], bool]:
        if not (term := search_term.strip()):
            return queryset, False
        found = Q(reason__icontains=term)
        if (number := term.lower().removeprefix("case").strip()).isdecimal() and len(number) < 18:
            found |= Q(pk=int(number))
        with suppress(Refusal):
            found |= Q(serial=(serial := read_serial(term)))
            if digest := as_hashed_id8(serial):
                rows = queryset.values_list("pk", "pseudonym").iterator()
                found |= Q(pk__in=[pk for pk, each in rows if hash_of(each).endswith(digest)])
        return queryset.filter(found), False

    @admin.display(description="Case")
    def number(self, case: Case) -> str:
        return link(f"{case.pk}/", f"Case {case.pk}")

    @admin.display(description="State")
    def progress(self, case: Case) -> str:
        return badge(case.get_state_display(), case.state)

    @admin.display(description="Request")
    def asks(self, case: Case) -> str:
        return case.get_action_display()

    @admin.display(description="Reason")
    def why(self, case: Case) -> str:
        return Truncator(case.reason).chars(70)

    def filed(self, case: Case) -> str:
        return moment(case.filed_at)


_cases = CaseList(Case, site)


@site.page("cases/", *READERS, menu=(10, "Cases"))
def case_list(request: HttpRequest, local: LocalAuthority) -> HttpResponse:
    may_file = access_of(request).holds(local, OperatorRole.RA_ANALYST)
    return _cases.show(request, "Cases", may_file=may_file)


@site.watch
def waiting_cases(access: Access, local: LocalAuthority, now: int) -> Iterator[Notice]:
    if not access.holds(local, *READERS):
        return
    awaited = {Case.State.FILED: "approval", Case.State.WAITING: "another authority"}
    cases = Case.objects.filter(authority_id=local.pk, state__in=awaited)
    for state, number, oldest in cases.values_list("state").annotate(Count("pk"), Min("filed_at")):
        text = (
            f"{local.name} has {amount(number, 'case')} waiting for {awaited[Case.State(state)]}. "
            f"The oldest was filed {show_duration(max(0, now - oldest))} ago."
        )
        yield Notice("warning", text, f"{url('case_list', local)}?state={state}", "Review")
