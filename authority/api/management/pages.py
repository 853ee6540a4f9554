"""Cursor pages. A cursor is a position, so rows that come or go meanwhile shift nothing."""

from collections.abc import Callable, Sequence
from typing import Annotated, TypeVar

from django.db.models import Model, QuerySet
from msgspec import Meta
from rest_framework.request import Request

from authority.admission.proxies import own_address
from authority.api.management.endpoints import Input

M = TypeVar("M", bound=Model)
Next = Annotated[str | None, Meta(description="The address of the next page; null on the last")]
_CURSOR = r"^(-?[0-9]{1,18}\.[0-9]{1,18})?$"


class PageQuery(Input):
    limit: Annotated[int, Meta(ge=1, le=1000)] = 100
    cursor: Annotated[str, Meta(pattern=_CURSOR, description="As in `next`")] = ""

    @property
    def after(self) -> tuple[int, int] | None:
        """The last row's rank, and its key."""
        rank, _, key = self.cursor.strip().partition(".")
        return (int(rank), int(key)) if key else None


def cut(
    request: Request, query: PageQuery, rows: Sequence[M], rank: Callable[[M], int] = lambda _: 0
) -> tuple[Sequence[M], str | None]:
    """`rows` has one more than the page, if there is another."""
    page = rows[: query.limit]
    if len(rows) == len(page):
        return page, None
    onward = request.GET.copy()
    onward["cursor"] = f"{rank(page[-1])}.{page[-1].pk}"
    return page, f"{own_address(request)}{request.path}?{onward.urlencode()}"


def oldest_first(
    request: Request, query: PageQuery, rows: QuerySet[M]
) -> tuple[Sequence[M], str | None]:
    rows = rows.filter(pk__gt=query.after[1]) if query.after else rows
    return cut(request, query, list(rows.order_by("pk")[: query.limit + 1]))
