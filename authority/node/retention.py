"""Deleting records once the resolution period has passed."""

import secrets
from typing import Any

from django.db.models import Max, QuerySet

from authority import clock
from authority.models import Authority, NodeState
from authority.node import lost_records
from authority.node.snapshot import LocalAuthority
from authority.storage.transactions import atomic
from vpki.errors import Code, Refusal
from vpki.period import Period

_AT_ONCE = 500


def archived_early(local: LocalAuthority, now: int) -> int:
    """The end of the last ticket that was archived while clocks were ahead. 0 once it is past."""
    until = local.record.archived_before
    return until if until > clock.Now(now).present + clock.skew() else 0


def purge_tickets(local: LocalAuthority, rows: QuerySet[Any]) -> int:
    """From a live table, where they are left only if nothing has archived them."""
    last = rows.aggregate(last=Max("end"))["last"]
    if last is None:
        return 0
    note_purge(local, last)
    return delete_in_steps(rows.filter(end__lte=last))


def note_purge(local: LocalAuthority, last: int) -> None:
    """Before deleting, since nothing may be issued for the time that is forgotten."""
    with atomic():
        NodeState.objects.update(revision=secrets.token_hex(16))
        Authority.objects.filter(pk=local.pk, purged_before__lt=last).update(purged_before=last)


def delete_in_steps(rows: QuerySet[Any]) -> int:
    """In short transactions, so that issuing goes on meanwhile."""
    deleted = 0
    while keys := list(rows.values_list("pk", flat=True)[:_AT_ONCE]):
        rows.model._default_manager.filter(pk__in=keys).only("pk").delete()
        deleted += len(keys)
    return deleted


def missing_record(local: LocalAuthority, what: str, period: Period) -> Refusal:
    if Authority.objects.filter(pk=local.pk, purged_before__gte=period.end).exists():
        return Refusal(
            Code.RECORD_DELETED,
            f"the record of this {what} was deleted when its resolution period had passed",
        )
    for lost in reversed(local.record.losses):
        if lost.since - clock.skew() < period.end <= lost.valid_until:
            return Refusal(Code.NOT_FOUND, lost_records.describe(local.name, lost))
    return Refusal(Code.NOT_FOUND, f"{local.name} has no record of this {what}")
