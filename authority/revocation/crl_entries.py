"""Reading a CRL's entries. Most were in the last one, so a process keeps those."""

import time
from bisect import bisect_left
from operator import itemgetter
from typing import NamedTuple

from django.db import connection
from django.db.models import QuerySet
from django.db.models.functions import Least

from authority.models import Revocation
from authority.node import LocalKey
from authority.storage import database
from vpki.revocation import CrlEntry

_HASH_BYTES = 10
_identifier = itemgetter(0)
# So that whatever else may have changed a listed row shows before long.
_KEPT_SECONDS = 600


class _Last(NamedTuple):
    key: LocalKey  # a restore or a change of the configuration makes a new one
    read_at: float  # monotonic, when all were last read
    number: int
    ended: int
    issued: int
    entries: list[CrlEntry]


_last: dict[int, _Last] = {}  # by the key's primary key


def forget() -> None:
    _last.clear()


def listed(key: LocalKey, number: int, ended: int, issued: int, *, after: int) -> list[CrlEntry]:
    """What the CRLs from `after` to `number` added, unless it had expired by `ended`."""
    return read(_rows(key, after, number, ended), key, issued)


def all_listed(
    key: LocalKey, number: int, ended: int, issued: int, base: int, delta: list[CrlEntry]
) -> list[CrlEntry]:
    """`delta` is what was listed after `base`, which as a rule has all that is new."""
    last, read_at = _last.pop(key.pk, None), time.monotonic()
    # Dates in the future are about to be corrected, so entries that have them are not kept.
    misdated = Revocation.objects.filter(revoked_at__gt=issued).exists()
    if (
        last
        and last.key is key
        and read_at - last.read_at < _KEPT_SECONDS
        and last.number <= number
        and last.ended <= ended
        and last.issued <= issued
    ):
        read_at = last.read_at
        new = (
            delta if base <= last.number else listed(key, number, ended, issued, after=last.number)
        )
        entries = _merged([x for x in last.entries if x.expires > ended], new)
    else:
        entries = listed(key, number, ended, issued, after=0)
    if not misdated:
        _last[key.pk] = _Last(key, read_at, number, ended, issued, entries)
    return entries


def _merged(old: list[CrlEntry], new: list[CrlEntry]) -> list[CrlEntry]:
    """Both are in order. One may be listed again, such as with its true reason after a restore."""
    merged, done = list[CrlEntry](), 0
    for entry in new:
        place = bisect_left(old, entry.identifier, done, key=_identifier)
        if old[place : place + 1] != [entry]:
            merged += [*old[done:place], entry]
            done = place + (place < len(old) and old[place].identifier == entry.identifier)
    return merged + old[done:]


def _rows(key: LocalKey, after: int, number: int, ended: int) -> QuerySet[Revocation]:
    return Revocation.objects.filter(
        key_id=key.pk, listed_in__gt=after, listed_in__lte=number, expires__gt=ended
    )


def read(rows: QuerySet[Revocation], key: LocalKey, issued: int = 0) -> list[CrlEntry]:
    """Past the ORM, whose work on each row would double the time of a large CRL."""
    column = "serial" if key.issuer.profile.format == "x509" else "hashes"
    # As hex, because psycopg2 makes three objects of each binary value.
    name = database.in_hex(column)
    date = Least("revoked_at", issued)  # or a clock that was ahead would show in the entries
    query = rows.values_list(name, date, "expires", "reason").query
    with connection.cursor() as cursor:
        cursor.execute(*query.sql_with_params())
        found = cursor.fetchall()
    if column == "hashes":
        halves = (slice(2 * _HASH_BYTES), slice(2 * _HASH_BYTES, None))
        found = [(hashes[half], *rest) for hashes, *rest in found for half in halves]
        found = [entry for entry in found if entry[0]]  # one taken back from a CRL has one hash
    new, unhex = tuple.__new__, bytes.fromhex
    entries = [new(CrlEntry, (unhex(text), at, expires, why)) for text, at, expires, why in found]
    # Identifiers are random, so their order shows nothing.
    entries.sort(key=_identifier)
    return entries
