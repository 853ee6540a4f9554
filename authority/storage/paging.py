"""Reading many rows without a server-side cursor, which PgBouncer cannot keep between commits."""

from collections.abc import Iterator
from typing import TypeVar

from django.db.models import Model, QuerySet

M = TypeVar("M", bound=Model)

_PAGE = 1000


def in_key_order(rows: QuerySet[M]) -> Iterator[M]:
    rows = rest = rows.order_by("pk")
    while page := list(rest[:_PAGE]):
        yield from page
        rest = rows.filter(pk__gt=page[-1].pk)
