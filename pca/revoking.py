"""Revoking a ticket's pseudonyms, and knowing which serials were issued."""

from collections.abc import Sequence

from django.db import transaction

from authority.models import Revocation
from authority.node import Host, timekeeping
from authority.revocation import crls, evictions
from authority.storage import compiled_sql
from pca.models import Batch, Pseudonym
from vpki.formats.registry import FORMATS


@transaction.atomic
def revoke_batch(host: Host, batch: Batch, now: int) -> int:
    """Returns how many pseudonyms this newly revoked."""
    now = timekeeping.present(now)
    if not Batch.objects.filter(pk=batch.pk, revoked_at=None).update(revoked_at=now):
        return 0
    return _revoke(host, [batch], now)


def follow_evictions(host: Host, now: int, patience: float | None = None) -> evictions.Followed:
    return evictions.follow_evictions(host, Batch, _revoke, now, patience)


def repeat_misdated(host: Host, now: int) -> None:
    evictions.repeat_misdated(host, Batch, _revoke, now)
    if not timekeeping.is_behind(now) and (early := crls.misdated(host, now)).exists():
        early.update(revoked_at=now)


def issued_pseudonyms(key_pk: int, serials: Sequence[bytes]) -> list[bytes]:
    return [row[0] for row in compiled_sql.among(Pseudonym, "serial", serials, key_id=key_pk)]


def _revoke(host: Host, batches: Sequence[Batch], now: int) -> int:
    format = FORMATS[host.listing.entry.profile.format]
    issued = {batch.pk: batch.unpack() for batch in batches}
    revocations = []
    for row in Pseudonym.objects.filter(batch_id__in=issued):
        pseudonym = format.read(issued[row.batch_id][row.position].certificate)
        hashes = b"".join(i for i in format.crl_identifiers(pseudonym) if i != row.serial)
        # No reason code: it would sort a CRL's entries into groups.
        revocations.append(
            Revocation(
                key_id=row.key_id,
                serial=row.serial,
                hashes=hashes,
                revoked_at=now,
                starts=pseudonym.period.start,
                expires=row.end,
            )
        )
    return crls.revoke(host, revocations, now)
