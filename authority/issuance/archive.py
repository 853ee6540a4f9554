"""Moving the records of tickets that have ended to the archive, and finding them there.

The live tables' constraints cannot see the archive. So an authority first notes how far it will
archive, and whoever issues reads that time after writing: if the write did not clash because
a row had just been moved, that time already shows it.
"""

import secrets
from collections.abc import Callable, Iterator
from itertools import accumulate
from typing import Any, TypeVar

from django.db import connection
from django.db.models import Expression, Max, QuerySet

from authority import audit, clock
from authority.clock import Now
from authority.models import ArchivePartition, Authority, NodeState
from authority.node import LocalAuthority
from authority.node.retention import note_purge
from authority.storage import locks, partitions
from authority.storage.transactions import atomic
from vpki.period import DAY, show_time

M = TypeVar("M", bound=Any)

ARCHIVED_UNTIL = "SELECT archived_before FROM authority_authority WHERE id = %s"
AT_ONCE = 500
_BYTES_AT_ONCE = 4_000_000
_GRACE = 600  # beyond the clocks' skew, so that no request or list still concerns the ticket
_PARTITIONS_AT_ONCE = 16  # PostgreSQL takes a lock for each, in each shard


def archived_until(local: LocalAuthority) -> int:
    """No ticket in the archive ends later."""
    with connection.cursor() as cursor:
        cursor.execute(ARCHIVED_UNTIL, [local.pk])
        return int(cursor.fetchone()[0])


def ended(rows: QuerySet[M], now: int) -> QuerySet[M]:
    return rows.filter(end__lte=Now(now).earliest - 2 * clock.skew() - _GRACE)


def move(
    local: LocalAuthority,
    issuer: str,
    due: QuerySet[M],
    store: Callable[[list[M], int], None],
    weight: Expression,
) -> Iterator[int]:
    """`store` writes rows to a partition. Yields how many each transaction has moved.

    `weight` says roughly how many live bytes go with a row, to keep each transaction short.
    In order of end and IK, so that neither a row's place nor its transaction shows when it came.
    """
    last = due.aggregate(last=Max("end"))["last"]
    if last is None:
        return
    with atomic():
        NodeState.objects.update(revision=secrets.token_hex(16))
        Authority.objects.filter(pk=local.pk, archived_before__lt=last).update(archived_before=last)
    due = rest = due.filter(end__lte=last).order_by("end", "ik")
    while (first := rest.values_list("end", flat=True).first()) is not None:
        partition, rest = partition_for(local, issuer, first), due.filter(end__gte=first)
        with atomic(across_shards=True):
            locks.hold(locks.Lock.ARCHIVE)
            day = rest.filter(end__lte=partition.until)
            weights = accumulate(day.annotate(w=weight).values_list("w", flat=True)[:AT_ONCE])
            rows = list(day[: sum(total <= _BYTES_AT_ONCE for total in weights) or 1])
            store(rows, partition.pk)
            due.model.objects.filter(pk__in=[row.pk for row in rows]).only("pk").delete()
        yield len(rows)


def search(
    local: LocalAuthority, ending_from: int | None = None
) -> Iterator[dict[int, ArchivePartition]]:
    """Groups of partitions to look in, the likeliest first.

    Look in the live table first, or a record could move between the two looks.
    """
    own = ArchivePartition.objects.filter(authority_id=local.pk).order_by("-until")
    if ending_from is not None:
        own = own.filter(until__gte=ending_from).order_by("until")
    found = [(partition.pk, partition) for partition in own]
    if found:
        yield dict(found[:1])
    for first in range(1, len(found), _PARTITIONS_AT_ONCE):
        yield dict(found[first : first + _PARTITIONS_AT_ONCE])


def purge(local: LocalAuthority, issuer: str, name: str, before: int, now: int) -> None:
    """Records that ended by `before` are never given out again, and whole days are dropped."""
    own = ArchivePartition.objects.filter(authority_id=local.pk, issuer=issuer)
    due = own.filter(until__lt=before + DAY)
    if (last := due.aggregate(last=Max("until"))["last"]) is None:
        return
    note_purge(local, min(before, last, archived_until(local)))
    due.filter(purged_until__lt=before).update(purged_until=before)
    for partition in own.filter(until__lte=before).order_by("until"):
        partitions.empty(partition)
        with atomic(across_shards=True):
            locks.hold(locks.Lock.ARCHIVE)
            if own.filter(pk=partition.pk).delete()[0]:
                partitions.drop(partition)
                detail = f"the tickets of {name} that ended by {show_time(partition.until)}"
                audit.record(local.name, "scheduler", "records-deleted", "", detail, now)


def partition_for(local: LocalAuthority, issuer: str, end: int) -> ArchivePartition:
    key: dict[str, Any] = {"authority_id": local.pk, "issuer": issuer, "until": end + -end % DAY}
    if partition := ArchivePartition.objects.filter(**key).first():
        return partition
    with atomic(across_shards=True):
        locks.hold(locks.Lock.ARCHIVE)
        partition, is_new = ArchivePartition.objects.get_or_create(**key)
        if is_new:
            partitions.create(partition)
    return partition
