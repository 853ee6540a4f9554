"""OCSP answers. The status always comes from the database; Redis only saves signing it again."""

from collections.abc import Callable, Collection, Sequence

from authority.models import Revocation
from authority.node import LocalAuthority, LocalKey
from authority.revocation.crls import crl_lifetime
from authority.storage import compiled_sql
from authority.storage.cache import with_redis
from vpki import ocsp
from vpki.errors import Refusal
from vpki.hashes import digest

# Which of these serials the key with this primary key has issued.
Issued = Callable[[LocalAuthority, int, Sequence[bytes]], Collection[bytes]]

_HASHES = ("sha1", "sha256")
_CACHE_SECONDS = 90
_WANTED_SECONDS = 600
_MOST_REFRESHED = 5000


def statuses(
    local: LocalAuthority, key: LocalKey, serials: Sequence[bytes], issued: Issued
) -> list[ocsp.Status]:
    found = {}
    # Whether known or not: a restore may have forgotten a certificate, and got its revocation back.
    rows = compiled_sql.among(Revocation, "serial", serials, "revoked_at", "reason", key_id=key.pk)
    for serial, revoked_at, reason in rows:
        found[serial] = ocsp.Status("revoked", revoked_at, reason)
    if others := [serial for serial in serials if serial not in found]:
        found |= dict.fromkeys(issued(local, key.pk, others), ocsp.GOOD)
    return [found.get(serial, ocsp.UNKNOWN) for serial in serials]


def respond(
    local: LocalAuthority, encoded: bytes, issued: Issued, now: int, *, renew: bool = False
) -> bytes:
    try:
        request = ocsp.read_request(encoded)
    except Refusal:
        return ocsp.MALFORMED_REQUEST
    # An answer has one signer, so certificates of any other key are unknown to it.
    for key in local.unexpired_keys(now):
        hashes = ocsp.issuer_hashes(key.certificate.x509)
        own = [
            c.hash_name in _HASHES and (c.issuer_name_hash, c.issuer_key_hash) in hashes
            for c in request.certificates
        ]
        if any(own):
            break
    else:
        return ocsp.UNAUTHORIZED
    found = statuses(local, key, [c.serial for c in request.certificates], issued)
    found = [status if is_own else ocsp.UNKNOWN for status, is_own in zip(found, own, strict=True)]

    def sign() -> bytes:
        issuer = key.certificate.x509
        return ocsp.build_response(request, found, issuer, key.signer, now, now + crl_lifetime())

    if request.nonce is not None or len(found) > 1 or found[0] == ocsp.UNKNOWN:
        return sign()
    # With the status in its name, a cached "good" can never answer for a revoked certificate.
    certificate = request.certificates[0]
    name = f"secmace:ocsp:2:{digest('ocsp-cache', certificate.encoded, found[0].state).hex()}"
    if not renew:
        plain = ocsp.build_request(
            [certificate.serial], key.certificate.x509, hash_name=certificate.hash_name
        )
        cached: list[bytes | None] | None = with_redis(
            lambda redis: (
                redis.pipeline(False).get(name).zadd(_wanted(local), {plain: now}).execute()
            )
        )
        # Redis expires it by a clock that may have been as wrong as the one that dated it.
        if cached and cached[0] and 0 <= now - int.from_bytes(cached[0][:8]) <= _CACHE_SECONDS:
            return cached[0][8:]
    answer = sign()
    with_redis(lambda redis: redis.set(name, now.to_bytes(8) + answer, ex=_CACHE_SECONDS))
    return answer


def refresh_cache(local: LocalAuthority, issued: Issued, now: int) -> None:
    """Sign again what was asked for lately, and sign for the newly revoked before anyone asks."""
    wanted: list[list[bytes]] | None = with_redis(
        lambda redis: (
            redis.pipeline(False)
            .zremrangebyscore(_wanted(local), 0, now - _WANTED_SECONDS)
            .zremrangebyscore(_wanted(local), now + _WANTED_SECONDS, "+inf")
            .zrevrange(_wanted(local), 0, _MOST_REFRESHED)
            .execute()
        )
    )
    if wanted is None:
        return
    requests = set(wanted[-1])
    for key in local.unexpired_keys(now):
        revoked = Revocation.objects.filter(
            key_id=key.pk, expires__gt=now, revoked_at__gt=now - _WANTED_SECONDS
        )
        requests.update(
            ocsp.build_request([serial], key.certificate.x509, hash_name=hash_name)
            for serial in revoked.values_list("serial", flat=True)[:_MOST_REFRESHED]
            for hash_name in _HASHES
        )
    for request in requests:
        respond(local, request, issued, now, renew=True)


def _wanted(local: LocalAuthority) -> str:
    return f"secmace:ocsp-wanted:{local.id}"
