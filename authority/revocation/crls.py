"""Recording revocations, and publishing them as full and delta CRLs."""

from collections.abc import Sequence

from django.conf import settings
from django.db.models import F, QuerySet

from authority import audit, clock
from authority.clock import Now
from authority.models import AuthorityKey, PublishedCrl, Revocation
from authority.node import LocalAuthority, LocalKey, counters
from authority.revocation import crl_entries
from authority.storage import large_rows
from authority.storage.transactions import atomic
from vpki.errors import SecmaceError
from vpki.formats.registry import FORMATS
from vpki.period import CLOCK_SKEW
from vpki.revocation import DELTA_WINDOW, Crl, CrlEntry

_ABANDONED_AFTER = 30  # seconds that a worker gets to build the CRL whose number it took


def crl_lifetime() -> int:
    """Several intervals, so that a short outage of the scheduler leaves no vehicle stale."""
    return max(600, 3 * int(settings.SECMACE_CRL_INTERVAL))


def revoke(
    local: LocalAuthority, revocations: Sequence[Revocation], now: int, valid_at: int = 0
) -> int:
    """Returns how many were still valid. The past stays private: the others are not recorded."""
    valid = [revocation for revocation in revocations if revocation.expires > (valid_at or now)]
    # In order of serial, so that neither the table nor its row ids show which came together.
    valid.sort(key=lambda revocation: revocation.serial)
    Revocation.objects.bulk_create(valid, ignore_conflicts=True, batch_size=1000)
    if valid:
        counters.count_now(local.pk, "revocations", now, len(valid))
    return len(valid)


def unrecorded(key: LocalKey, entries: Sequence[CrlEntry]) -> list[CrlEntry]:
    """Those of one of the key's own CRLs that the database lacks."""
    rows = Revocation.objects.filter(key_id=key.pk)
    recorded = {entry.identifier for entry in crl_entries.read(rows, key)}
    return [entry for entry in entries if entry.identifier not in recorded]


def misdated(local: LocalAuthority, now: int) -> QuerySet[Revocation]:
    """Made while the clock was ahead."""
    # By date alone, since hardly any are, and the keys' index would lead through all of them.
    early = Revocation.objects.filter(revoked_at__gt=now + clock.skew())
    return early.alias(own=F("key_id") + 0).filter(own__in=[key.pk for key in local.keys.values()])


def published(key: LocalKey) -> QuerySet[PublishedCrl]:
    """Newest first."""
    return PublishedCrl.objects.filter(key_id=key.pk, complete=True).order_by("-number")


def publish_due(local: LocalAuthority, now: int) -> None:
    failures, now = [], Now(now).present
    for key in local.unexpired_keys(now) if local.role != "ra" else ():
        try:
            if _is_due(key, now):
                publish(key, now, only_if_due=True)
        except SecmaceError as error:  # a lost key must not stop the CRL of its successor
            failures.append(error)
    if failures:
        raise failures[0]


def publish_now(local: LocalAuthority, actor: str, now: int) -> None:
    numbers = [str(publish(key, now)) for key in local.unexpired_keys(now)]
    audit.record(local.name, actor, "crl-published", local.name, ", ".join(numbers), now)


def publish(key: LocalKey, now: int, *, only_if_due: bool = False, lowest: int = 0) -> int | None:
    """Returns the CRL's number. Only taking the number holds a lock; building the CRL does not."""
    now = Now(now)
    earliest, now = now.earliest, now.present
    with atomic():
        AuthorityKey.objects.select_for_update(no_key=True).get(pk=key.pk)
        if only_if_due and not _is_due(key, now):
            return None
        last = _last_taken(key)
        # From the time, so that numbers still rise after a restore.
        number = max(earliest, lowest, last[0] + 1 if last else 0)
        # Replicas' clocks differ a little, and dates should not go back and forth with them.
        issued = last[1] if last and now < last[1] <= now + CLOCK_SKEW else now
        Revocation.objects.filter(key_id=key.pk, listed_in=0).update(listed_in=number)
        row = PublishedCrl.objects.create(
            key_id=key.pk, number=number, this_update=issued, next_update=issued + crl_lifetime()
        )

    earlier = published(key).filter(number__lt=number)
    numbers = earlier.values_list("number", flat=True)
    # Old by its number too, since a date may be that of a clock which was behind.
    old = numbers.filter(this_update__lt=issued - DELTA_WINDOW, number__lt=number - DELTA_WINDOW)
    base = old.first() or numbers.last() or number
    # RFC 5280, section 3.3: an entry stays until a scheduled CRL has had it after its expiry.
    previous = earlier.values_list("this_update", flat=True).first() or 0
    ended = min(previous, earliest) - max(clock.skew(), settings.SECMACE_CRL_INTERVAL)
    delta = crl_entries.listed(key, number, ended, issued, after=base)
    full = crl_entries.all_listed(key, number, ended, issued, base, delta)
    needed = old.filter(this_update__lt=earliest - DELTA_WINDOW).first() or 0
    format = FORMATS[key.issuer.profile.format]
    crls = (
        Crl(number, issued, row.next_update, full),
        Crl(number, issued, row.next_update, delta, delta=True, base=base),
    )
    encoded = [format.build_crl(crl, key.issuer, key.signer) for crl in crls]

    with atomic():
        AuthorityKey.objects.select_for_update(no_key=True).get(pk=key.pk)
        own = PublishedCrl.objects.filter(key_id=key.pk)
        if published(key).filter(number__gt=number).exists():
            own.filter(number=number).delete()  # another worker overtook this one
            return number
        own.filter(number__lt=needed).delete()
        own.filter(number__in=list(numbers[:1])).update(full=b"", delta=b"")
        if own.filter(number=number).delete()[0]:
            row.complete, row.entries, (row.full, row.delta) = True, len(full), encoded
            large_rows.insert(row)
    return number


def _last_taken(key: LocalKey) -> tuple[int, int, bool] | None:
    rows = PublishedCrl.objects.filter(key_id=key.pk).order_by("-number")
    return rows.values_list("number", "this_update", "complete").first()


def _is_due(key: LocalKey, now: int) -> bool:
    last = _last_taken(key)
    if last is None:
        return True
    _, issued, complete = last
    interval = settings.SECMACE_CRL_INTERVAL if complete else _ABANDONED_AFTER
    if not -CLOCK_SKEW <= now - issued < interval:  # vehicles refuse one that is further ahead
        return True
    return Revocation.objects.filter(key_id=key.pk, listed_in=0).exists()
