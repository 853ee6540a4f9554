"""Publishing the head and its pieces. Both follow from the table of revocations alone."""

from collections.abc import Iterable

from django.conf import settings
from django.db.models import Max

from authority import clock
from authority.models import PublishedCrl, Revocation
from authority.node import LocalAuthority
from authority.revocation.crls import crl_lifetime
from authority.storage.transactions import atomic
from pca.models import CrlHead, CrlPiece
from pca.pieces.packing import Fingerprints, Span, repack, span_of
from vpki.errors import SecmaceError
from vpki.formats.base import SERIAL_BYTES
from vpki.keys import Signer
from vpki.period import CLOCK_SKEW, Period
from vpki.protocol import crl_pieces
from vpki.protocol.crl_pieces import AHEAD, Head, Piece, fingerprint

INTERVAL = 600
_HASH_BYTES = 10
_HEADS_A_CRL = 1000


def publish_due(local: LocalAuthority, now: int) -> None:
    """Three small queries, unless something was revoked or the head must be signed again."""
    last = CrlHead.objects.filter(authority_id=local.pk).first()
    # Before the revocations are read, so that one which comes meanwhile is due the next time.
    crl_numbers, unlisted = _progress(local)
    progress = f"{crl_numbers} {unlisted}"
    if last and last.progress == progress:
        age = now - last.this_update
        if -CLOCK_SKEW <= age < settings.SECMACE_CRL_INTERVAL:
            return
    signer, period = _signer(local, now), _window(now)
    live = _revoked_in(local, period)
    held = CrlPiece.objects.filter(authority_id=local.pk, retired_at=None)
    previous = map(crl_pieces.decode_piece, held.values_list("body", flat=True))
    pieces = {}
    for entries in repack(previous, live):
        body = crl_pieces.encode_piece(entries)
        pieces[_describe(body, entries, live, period)] = body
    # From the CRL's number, which still rises after a restore.
    number = max(last.number + 1 if last else 0, max(crl_numbers, default=0) * _HEADS_A_CRL)
    named = tuple(sorted(pieces, key=lambda piece: (piece.period, piece.name)))
    head = Head(local.id, number, now, now + crl_lifetime(), period, INTERVAL, named)
    fields = {
        "number": number,
        "this_update": now,
        "progress": progress,
        "jws": crl_pieces.sign_head(head, signer),
    }
    with atomic():
        # Of two workers that began from the same head, only the first goes on.
        if last:
            first = bool(CrlHead.objects.filter(pk=last.pk, number=last.number).update(**fields))
        else:
            _, first = CrlHead.objects.get_or_create(authority_id=local.pk, defaults=fields)
        if first:
            _store(local, {piece.name: body for piece, body in pieces.items()}, now)


def _progress(local: LocalAuthority) -> tuple[list[int], int]:
    """Every revocation changes this: it is either still unlisted, or in a CRL with a new number."""
    keys = [key.pk for key in local.keys.values()]
    crls = PublishedCrl.objects.filter(key_id__in=keys)
    numbers = crls.values("key_id").annotate(last=Max("number")).values_list("last", flat=True)
    return sorted(numbers), Revocation.objects.filter(key_id__in=keys, listed_in=0).count()


def _signer(local: LocalAuthority, now: int) -> Signer:
    """The key in use, or failing that any in date: a lost key must not stop revocations."""
    failure = SecmaceError(f"{local.name} has no certificate in date to sign its CRL's pieces")
    for key in dict.fromkeys([local.key_at(now), *local.keys.values()]):
        try:
            if now in key.certificate.period:
                return key.signer
        except SecmaceError as error:
            failure = error
    raise failure


def _window(now: int) -> Period:
    start, end = max(0, now - max(clock.skew(), CLOCK_SKEW)), now + crl_lifetime() + AHEAD
    return Period(start - start % INTERVAL, end + -end % INTERVAL)


def _revoked_in(local: LocalAuthority, period: Period) -> dict[bytes, Span]:
    rows = Revocation.objects.filter(
        key_id__in=[key.pk for key in local.keys.values()],
        expires__gt=period.start,
        starts__lt=period.end,
    )
    live: dict[bytes, Span] = {}
    for serial, hashes, starts, expires in rows.values_list(
        "serial", "hashes", "starts", "expires"
    ):
        first = max(0, starts - period.start) // INTERVAL
        after = -((period.start - min(expires, period.end)) // INTERVAL)
        for entry in _fingerprints(serial, hashes):
            other = live.get(entry, (first, after))  # a restore may have entered it twice
            live[entry] = min(first, other[0]), max(after, other[1])
    return live


def _fingerprints(serial: bytes, hashes: bytes) -> Iterable[bytes]:
    identifiers = [hashes[at : at + _HASH_BYTES] for at in range(0, len(hashes), _HASH_BYTES)]
    if identifiers and len(serial) != SERIAL_BYTES:
        # Taken back from a CRL, which does not say which two hashes are one pseudonym's.
        return [fingerprint([identifier]) for identifier in identifiers]
    return [fingerprint(identifiers or [serial])]


def _describe(body: bytes, entries: Fingerprints, live: dict[bytes, Span], window: Period) -> Piece:
    start, end = (window.start + position * INTERVAL for position in span_of(entries, live))
    return Piece(crl_pieces.name_of(body), Period(start, end), len(entries))


def _store(local: LocalAuthority, bodies: dict[str, bytes], now: int) -> None:
    own = CrlPiece.objects.filter(authority_id=local.pk)
    known = set(own.filter(name__in=bodies).values_list("name", flat=True))
    CrlPiece.objects.bulk_create(
        CrlPiece(authority_id=local.pk, name=name, body=body)
        for name, body in bodies.items()
        if name not in known
    )
    own.filter(name__in=known, retired_at__isnull=False).update(retired_at=None)
    # A piece stays for as long as a head that names it is current, in whichever cache.
    own.filter(retired_at__lt=now - crl_lifetime() - clock.skew()).only("pk").delete()
    own.exclude(name__in=bodies).exclude(retired_at__lte=now).update(retired_at=now)
