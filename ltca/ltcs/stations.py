"""ETSI stations in the registry: canonical keys, and the enrolment credentials that they earn."""

from contextlib import suppress

from authority import audit, clock
from authority.models import Reason
from authority.node import LocalAuthority, LocalKey
from authority.storage import compiled_sql
from authority.storage.transactions import atomic
from ltca.ltcs.issuing import lock_holder, next_period, require_current, revoke_ltcs, store_ltc
from ltca.vehicle_limits import admit_station
from vehicles.models import CanonicalKey, Ltc, Vehicle
from vehicles.registry import lock_vehicle, normalise_id, require_active
from vpki.errors import Code, Refusal
from vpki.etsi.canonical_keys import require_signed_by
from vpki.etsi.certificates import enrolment_credential
from vpki.etsi.codes import EnrolmentCode, refusal_as
from vpki.etsi.enrolment import EnrolmentRequest
from vpki.its.certificates import decode_certificate
from vpki.its.curves import spki_of
from vpki.its.messages import SignedData
from vpki.protocol.messages import check_clock

# Before a HashedId8, it makes a serial that an X.509 CRL can list, and that no X.509 LTC has.
_SERIAL_PREFIX = b"E"
_LEAP_SECONDS = 5  # which some stations leave out of their time


@atomic()
def allow_enrolment(
    local: LocalAuthority, vehicle: Vehicle, point: bytes | None, actor: str, now: int
) -> bytes:
    """Let a unit enrol once with this canonical key, or with the one that the vehicle has."""
    require_active(lock_vehicle(vehicle.pk))
    known = CanonicalKey.objects.filter(vehicle=vehicle).values_list("point", flat=True).first()
    if (point := point or known) is None:
        raise Refusal(Code.NOT_FOUND, f"{vehicle} has no canonical key yet; give one")
    CanonicalKey.objects.update_or_create(vehicle=vehicle, defaults={"point": point, "used": False})
    audit.record(local.name, actor, "enrolment-allowed", vehicle.identifier, point.hex(), now)
    return point


def allow_first_enrolments(local: LocalAuthority, actor: str, now: int) -> int:
    """For the stations that have never enrolled, after a restore has made their keys void."""
    keys = CanonicalKey.objects.filter(
        vehicle__authority_id=local.pk, vehicle__status=Vehicle.Status.ACTIVE, vehicle__ltcs=None
    )
    if allowed := keys.filter(used=True).update(used=False):
        audit.record(local.name, actor, "enrolment-allowed", "", f"{allowed:,} stations", now)
    return allowed


def enrol_station(local: LocalAuthority, own: LocalKey, request: EnrolmentRequest, now: int) -> Ltc:
    """A first credential or a renewal, by who signed. `own` is the key that the station knows."""
    if request.signed.signer_id is None:
        return _enrol(local, own, request, now)
    ltc = find_credential(local, request.signed)
    request.signed.verify(decode_certificate(ltc.certificate), "the request")
    if request.its_id != request.signed.signer_id and _find(local, request.its_id) != ltc.vehicle:
        raise Refusal(Code.NOT_FOUND, "the request's id is not that of the credential that signed")
    require_current(local, ltc, now)
    if earlier := _earlier(ltc.vehicle, request, ltc, now):
        return earlier
    require_recent(request.signed, now)
    admit_station(local, ltc.vehicle, "renewals", spki_of(request.key), now)
    with atomic():
        vehicle = lock_holder(ltc)
        return _earlier(vehicle, request, ltc, now) or _issue(
            local, own, vehicle, request, ltc, now
        )


def find_credential(local: LocalAuthority, signed: SignedData) -> Ltc:
    """The one that `signed` names, with its vehicle. The signature is not checked."""
    found = compiled_sql.find_with(Ltc, Vehicle, serial=_SERIAL_PREFIX + (signed.signer_id or b""))
    if found is None or found[1].authority_id != local.pk:
        raise Refusal(Code.NOT_FOUND, f"{local.name} has issued no such enrolment credential")
    ltc, vehicle = found
    ltc.vehicle = vehicle
    return ltc


def require_recent(signed: SignedData, now: int) -> None:
    check_clock(int(signed.require_time()), now, station_skew())


def station_skew() -> int:
    return clock.skew() + _LEAP_SECONDS


def _enrol(local: LocalAuthority, own: LocalKey, request: EnrolmentRequest, now: int) -> Ltc:
    if (vehicle := _find(local, request.its_id)) is None:
        raise Refusal(Code.NOT_FOUND, f"{local.name} has no canonical key for this id")
    keys = CanonicalKey.objects.filter(vehicle=vehicle)
    point = keys.get().point
    require_signed_by(point, request.signed)
    require_active(vehicle)
    # Before the limit: whoever overheard a request must not use up the station's rate limit.
    if earlier := _earlier(vehicle, request, None, now):
        return earlier
    require_recent(request.signed, now)
    admit_station(local, vehicle, "enrolments", spki_of(request.key), now)
    with atomic():
        require_active(lock_vehicle(vehicle.pk))
        if earlier := _earlier(vehicle, request, None, now):
            return earlier
        if not keys.filter(point=point, used=False).update(used=True):
            raise Refusal(Code.BAD_TOKEN, "an operator must allow this key to enrol again")
        # Enrolling again means that the old unit or its key is gone.
        revoke_ltcs(local, vehicle, Reason.SUPERSEDED, now)
        ltc = _issue(local, own, vehicle, request, None, now)
        audit.record(local.name, local.name, "station-enrolled", vehicle.identifier, "", now)
    return ltc


def _find(local: LocalAuthority, its_id: bytes) -> Vehicle | None:
    """A canonical id is any bytes. One that is not text is registered in hex."""
    names = [its_id.hex().upper()]
    with suppress(UnicodeDecodeError, Refusal):
        names.insert(0, normalise_id(its_id.decode()))
    stations = Vehicle.objects.filter(authority_id=local.pk, canonical_key__isnull=False)
    found = {vehicle.identifier: vehicle for vehicle in stations.filter(identifier__in=names)}
    return next((found[name] for name in names if name in found), None)


def _earlier(
    vehicle: Vehicle, request: EnrolmentRequest, renews: Ltc | None, now: int
) -> Ltc | None:
    same = vehicle.ltcs.filter(public_key=spki_of(request.key), renews=renews)
    usable = same.filter(revoked_at=None, end__gt=now)
    return next((ltc for ltc in usable if ltc.is_enrolment_credential), None)


def _issue(
    local: LocalAuthority,
    own: LocalKey,
    vehicle: Vehicle,
    request: EnrolmentRequest,
    renews: Ltc | None,
    now: int,
) -> Ltc:
    key = spki_of(request.key)
    try:
        period = next_period(local, own, key, now)
    except Refusal as refusal:
        if refusal.code != Code.REVOKED:
            raise
        raise refusal_as(EnrolmentCode.INVALID_KEYS, refusal.code, refusal.detail) from refusal
    issued = enrolment_credential(vehicle.identifier, request.key, period, own.etsi, own.signer)
    serial, period = _SERIAL_PREFIX + issued.id, issued.validity.period
    return store_ltc(local, own, vehicle, serial, issued.encoded, key, period, renews, now)
