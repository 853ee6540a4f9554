"""After a restore: putting back what the PCA's own CRLs say."""

from collections.abc import Iterator, Sequence

from authority.clock import Now
from authority.issuance.freeze import last_pseudonym_end
from authority.models import Revocation
from authority.node import LocalAuthority, LocalKey
from authority.revocation import crls
from authority.storage.paging import in_key_order
from authority.storage.transactions import atomic
from pca.models import Batch
from pca.resolving import look_up
from vpki.formats.registry import FORMATS
from vpki.revocation import CrlEntry

_AT_ONCE = 500


def recover_pseudonyms(
    local: LocalAuthority, key: LocalKey, entries: Sequence[CrlEntry], now: int
) -> int:
    """`entries` are those that the database lacks. Returns how many are back in force."""
    by_serial = key.issuer.profile.format == "x509"
    revocations = list((_by_serial if by_serial else _by_hash)(local, key, entries, now))
    with atomic():
        # By a clock that is ahead they may seem to have expired, and nobody would ask again.
        return crls.revoke(local, revocations, now, valid_at=Now(now).earliest)


def _by_serial(
    local: LocalAuthority, key: LocalKey, entries: Sequence[CrlEntry], now: int
) -> Iterator[Revocation]:
    for first in range(0, len(entries), _AT_ONCE):
        part = entries[first : first + _AT_ONCE]
        known = look_up(local, [entry.identifier for entry in part])
        ends = {serial: end for serial, (_, end) in known.items()}
        for serial, revoked_at, _, _ in part:
            # One that was issued after the backup stays listed for as long as any could last.
            expires = ends.get(serial) or last_pseudonym_end(local, revoked_at)
            yield Revocation(
                key_id=key.pk, serial=serial, revoked_at=min(revoked_at, now), expires=expires
            )


def _by_hash(
    local: LocalAuthority, key: LocalKey, entries: Sequence[CrlEntry], now: int
) -> Iterator[Revocation]:
    """OCSP asks by serial, so each pseudonym that is still known is looked for."""
    past = Now(now).earliest
    wanted = {entry.identifier: entry.expires for entry in entries if entry.expires > past}
    format = FORMATS[key.issuer.profile.format]
    batches = Batch.objects.filter(authority_id=local.pk, end__gte=min(wanted.values(), default=0))
    for batch in in_key_order(batches) if wanted else ():
        for issued in batch.unpack():
            pseudonym = format.read(issued.certificate)
            hashes = format.crl_identifiers(pseudonym)
            if [each for each in hashes if wanted.pop(each, None)]:
                yield Revocation(
                    key_id=key.pk,
                    serial=pseudonym.serial,
                    hashes=b"".join(hashes),
                    revoked_at=now,
                    starts=pseudonym.period.start,
                    expires=pseudonym.period.end,
                )
    for identifier, expires in wanted.items():
        serial = Revocation.serial_for_hash(identifier)
        yield Revocation(
            key_id=key.pk, serial=serial, hashes=identifier, revoked_at=now, expires=expires
        )
