"""Recording revocations, and publishing them as full and delta CRLs."""

from collections.abc import Sequence
from operator import itemgetter

from django.conf import settings
from django.db import connection, transaction
from django.db.models import Func, QuerySet, TextField

from authority import audit, clock
from authority.models import AuthorityKey, PublishedCrl, Revocation
from authority.node import Host, HostKey, counters
from vpki.errors import SecmaceError
from vpki.formats.registry import FORMATS
from vpki.revocation import DELTA_WINDOW, Crl, CrlEntry

_HASH_BYTES = 10
_identifier = itemgetter(0)
_ABANDONED_AFTER = 30  # seconds that a worker gets to build the CRL whose number it took


def crl_lifetime() -> int:
    """Several intervals, so that a short outage of the scheduler leaves no vehicle stale."""
    return max(600, 3 * int(settings.SECMACE_CRL_INTERVAL))


def revoke(host: Host, revocations: Sequence[Revocation], now: int) -> int:
    """Returns how many were still valid. The past stays private: the others are not recorded."""
    valid = [revocation for revocation in revocations if revocation.expires > now]
    # In order of serial, so that neither the table nor its row ids show which came together.
    valid.sort(key=lambda revocation: revocation.serial)
    Revocation.objects.bulk_create(valid, ignore_conflicts=True, batch_size=1000)
    if valid:
        counters.count_now(host.pk, "revocations", now, len(valid))
    return len(valid)


def published(key: HostKey) -> QuerySet[PublishedCrl]:
    """Newest first."""
    return PublishedCrl.objects.filter(key_id=key.pk, complete=True).order_by("-number")


def publish_due(host: Host, now: int) -> None:
    failures = []
    for key in host.unexpired_keys(now) if host.role != "ra" else ():
        try:
            if _is_due(key, now):
                publish(key, now, only_if_due=True)
        except SecmaceError as error:  # a lost key must not stop the CRL of its successor
            failures.append(error)
    if failures:
        raise failures[0]


def publish_now(host: Host, actor: str, now: int) -> None:
    numbers = [str(publish(key, now)) for key in host.unexpired_keys(now)]
    audit.record(host.name, actor, "crl-published", host.name, ", ".join(numbers), now)


def publish(key: HostKey, now: int, *, only_if_due: bool = False, lowest: int = 0) -> int | None:
    """Returns the CRL's number. Only taking the number holds a lock; building the CRL does not."""
    with transaction.atomic():
        AuthorityKey.objects.select_for_update(no_key=True).get(pk=key.pk)
        if only_if_due and not _is_due(key, now):
            return None
        last = _last_taken(key)
        # From the clock, so that numbers still rise after a restore.
        number, issued = (max(now, last[0] + 1), max(now, last[1])) if last else (now, now)
        number = max(number, lowest)
        Revocation.objects.filter(key_id=key.pk, listed_in=0).update(listed_in=number)
        row = PublishedCrl.objects.create(
            key_id=key.pk, number=number, this_update=issued, next_update=issued + crl_lifetime()
        )

    numbers = published(key).filter(number__lt=number).values_list("number", flat=True)
    base = numbers.filter(this_update__lt=issued - DELTA_WINDOW).first() or numbers.last() or number
    full, delta = _entries(key, number, base, now)
    format = FORMATS[key.issuer.profile.format]
    crls = (
        Crl(number, issued, row.next_update, full),
        Crl(number, issued, row.next_update, delta, delta=True, base=base),
    )
    encoded = [format.build_crl(crl, key.issuer, key.signer) for crl in crls]

    with transaction.atomic():
        AuthorityKey.objects.select_for_update(no_key=True).get(pk=key.pk)
        own = PublishedCrl.objects.filter(key_id=key.pk)
        if published(key).filter(number__gt=number).exists():
            own.filter(number=number).delete()  # another worker overtook this one
            return number
        own.filter(number__lt=base).delete()
        own.filter(number__in=list(numbers[:1])).update(full=b"", delta=b"")
        own.filter(number=number).update(
            complete=True, entries=len(full), full=encoded[0], delta=encoded[1]
        )
    return number


def _last_taken(key: HostKey) -> tuple[int, int, bool] | None:
    rows = PublishedCrl.objects.filter(key_id=key.pk).order_by("-number")
    return rows.values_list("number", "this_update", "complete").first()


def _is_due(key: HostKey, now: int) -> bool:
    last = _last_taken(key)
    if last is None:
        return True
    _, issued, complete = last
    interval = settings.SECMACE_CRL_INTERVAL if complete else _ABANDONED_AFTER
    return (
        now >= issued + interval or Revocation.objects.filter(key_id=key.pk, listed_in=0).exists()
    )


def _entries(
    key: HostKey, number: int, base: int, now: int
) -> tuple[list[CrlEntry], list[CrlEntry]]:
    rows = Revocation.objects.filter(
        key_id=key.pk, listed_in__gt=0, listed_in__lte=number, expires__gt=now - clock.skew()
    )
    delta = _read(rows.filter(listed_in__gt=base), key)
    full = _read(rows.filter(listed_in__lte=base), key) + delta
    full.sort(key=_identifier)  # a merge of two sorted runs
    return full, delta


def _read(rows: QuerySet[Revocation], key: HostKey) -> list[CrlEntry]:
    """Past the ORM, whose work on each row would double the time of a large CRL."""
    column = "serial" if key.issuer.profile.format == "x509" else "hashes"
    # As hex, because psycopg2 makes three objects of each binary value.
    template = "hex(%(expressions)s)"
    if connection.vendor == "postgresql":
        template = "encode(%(expressions)s, 'hex')"
    name = Func(column, template=template, output_field=TextField())
    query = rows.values_list(name, "revoked_at", "expires", "reason").query
    with connection.cursor() as cursor:
        cursor.execute(*query.sql_with_params())
        found = cursor.fetchall()
    if column == "hashes":
        halves = (slice(2 * _HASH_BYTES), slice(2 * _HASH_BYTES, None))
        found = [(hashes[half], *rest) for hashes, *rest in found for half in halves]
    new, unhex = tuple.__new__, bytes.fromhex
    entries = [new(CrlEntry, (unhex(text), at, expires, why)) for text, at, expires, why in found]
    # Identifiers are random, so their order shows nothing.
    entries.sort(key=_identifier)
    return entries
