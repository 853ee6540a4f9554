"""Deleting records once the resolution period has passed."""

from typing import Any

from django.db.models import QuerySet

from authority.models import Authority
from authority.node.snapshot import Host
from vpki.errors import Code, Refusal
from vpki.period import Period

_AT_ONCE = 500


def note_purge(host: Host, before: int) -> None:
    Authority.objects.filter(pk=host.pk, purged_before__lt=before).update(purged_before=before)


def delete_in_steps(rows: QuerySet[Any]) -> int:
    """In short transactions, so that issuing goes on meanwhile."""
    deleted = 0
    while keys := list(rows.values_list("pk", flat=True)[:_AT_ONCE]):
        rows.model._default_manager.filter(pk__in=keys).only("pk").delete()
        deleted += len(keys)
    return deleted


def missing_record(host: Host, what: str, period: Period) -> Refusal:
    if Authority.objects.filter(pk=host.pk, purged_before__gte=period.end).exists():
        return Refusal(
            Code.RECORD_DELETED,
            f"the record of this {what} was deleted when its resolution period had passed",
        )
    return Refusal(Code.NOT_FOUND, f"{host.name} has no record of this {what}")
