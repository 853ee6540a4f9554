"""Revoking a ticket's pseudonyms, and knowing which serials were issued."""

from collections.abc import Sequence

from authority.clock import Now
from authority.models import Revocation
from authority.node import LocalAuthority
from authority.revocation import crls, evictions
from authority.storage import locks
from authority.storage.transactions import atomic
from pca.models import Batch, Pseudonym
from pca.resolving import look_up
from vpki.formats.registry import FORMATS


@atomic(across_shards=True)
def revoke_batch(local: LocalAuthority, batch: Batch, now: int) -> int:
    """Returns how many pseudonyms this newly revoked."""
    if batch.pk is None:  # it is from the archive, so they have all expired
        return 0
    now = Now(now).present
    locks.hold(locks.Lock.REVOKING)
    own = Batch.objects.filter(shard=batch.shard, pk=batch.pk)
    if not own.filter(revoked_at=None).update(revoked_at=now):
        return 0
    return _revoke(local, [batch], now)


def follow_evictions(
    local: LocalAuthority, now: int, patience: float | None = None
) -> evictions.Followed:
    return evictions.follow_evictions(local, Batch, _revoke, now, patience)


def repeat_misdated(local: LocalAuthority, now: int) -> None:
    evictions.repeat_misdated(local, Batch, _revoke, now)
    if (early := crls.misdated(local, now)).exists():
        early.update(revoked_at=now)


def issued_pseudonyms(local: LocalAuthority, key_pk: int, serials: Sequence[bytes]) -> list[bytes]:
    found = look_up(local, serials)
    return [serial for serial, (key, _) in found.items() if key == key_pk]


def _revoke(local: LocalAuthority, batches: Sequence[Batch], now: int) -> int:
    format = FORMATS[local.entry.claims.profile.format]
    issued = {batch.pk: batch.unpack() for batch in batches}
    revocations = []
    rows = Pseudonym.objects.filter(shard__in=[batch.shard for batch in batches])
    for row in rows.filter(batch_id__in=issued):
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
    return crls.revoke(local, revocations, now)
