"""Issuing, recognising and revoking long-term certificates."""

from collections.abc import Sequence
from typing import TypeVar

from cryptography import x509

from authority import clock
from authority.clock import Now
from authority.models import Domain, Reason, Revocation
from authority.node import LocalAuthority, LocalKey, closure, counters
from authority.revocation import crls
from authority.storage import compiled_sql
from authority.storage.transactions import atomic
from ltca.vehicle_limits import admit, admit_enrolment
from vehicles.models import NO_LTC, CompromisedKey, EnrolmentToken, Ltc, Vehicle
from vehicles.registry import VOID, lock_vehicle, require_active, token_digest
from vpki.errors import Code, Refusal
from vpki.keys import PublicKey, decode_key, encode_key, jws
from vpki.period import Period, show_time
from vpki.protocol.messages import EnrolmentRequest, RenewalRequest, TicketRequest
from vpki.x509.certificates import fingerprint, issue_ltc, read_csr_field, serial_bytes, to_der
from vpki.x509.delegation import require_delegated

R = TypeVar("R", RenewalRequest, TicketRequest)
_NO_LTC_SHOWN = "this route needs mutual TLS with the vehicle's LTC"


def enrol(local: LocalAuthority, request: EnrolmentRequest, now: int) -> Ltc:
    tokens = EnrolmentToken.objects.filter(
        digest=token_digest(request.token), vehicle__authority_id=local.pk
    )
    unknown = Refusal(Code.BAD_TOKEN, "the enrolment token is unknown or has been replaced")
    vehicle_pk = tokens.values_list("vehicle_id", flat=True).first()
    if vehicle_pk is None:
        raise unknown
    admit_enrolment(local, vehicle_pk, now)
    key = read_csr_field(request.csr)
    with atomic():
        vehicle = lock_vehicle(vehicle_pk)
        require_active(vehicle)
        token = tokens.first()
        if token is None:
            raise unknown
        if token.ltc is not None:
            if token.ltc.public_key != encode_key(key) or token.ltc.revoked_at is not None:
                raise Refusal(Code.BAD_TOKEN, "the enrolment token has already been used")
            return token.ltc
        if token.expires == VOID:
            detail = f"the enrolment token is void since {local.name} was restored; get a new one"
            raise Refusal(Code.BAD_TOKEN, detail)
        if token.expires <= now:
            raise Refusal(
                Code.BAD_TOKEN, f"the enrolment token expired at {show_time(token.expires)}"
            )
        # Enrolling again means that the old unit or its key is gone.
        revoke_ltcs(local, vehicle, Reason.SUPERSEDED, now)
        token.ltc = ltc = _issue(local, vehicle, key, None, now)
        token.save(update_fields=["ltc"])
    return ltc


def renew(local: LocalAuthority, ltc: Ltc, request: RenewalRequest, now: int) -> Ltc:
    """The old LTC stays valid, so that a vehicle that misses this answer can ask again."""
    key = read_csr_field(request.csr)
    with atomic():
        vehicle = lock_holder(ltc)
        earlier = Ltc.objects.filter(renews=ltc, public_key=encode_key(key)).first()
        return earlier or _issue(local, vehicle, key, ltc, now)


def authenticate(
    local: LocalAuthority, token: str, kind: type[R], presented: bytes | None, now: int
) -> tuple[Ltc, R]:
    """A request signed with the LTC that also opened the connection."""
    if presented is None:
        raise Refusal(Code.UNTRUSTED, _NO_LTC_SHOWN)
    signed = jws.read(token, kind)
    signed.unverified.require_for(local.id, now, clock.skew())
    ltc = find_caller(local, signed.unverified.ltc, presented, now)
    request = signed.verify(decode_key(ltc.public_key))
    require_current(local, ltc, now)
    admit(local, ltc.vehicle, request, now)
    return ltc, request


def find_caller(local: LocalAuthority, named: bytes, presented: bytes | None, now: int) -> Ltc:
    """The LTC with the fingerprint `named`, which must have opened the connection."""
    if presented is None:
        raise Refusal(Code.UNTRUSTED, _NO_LTC_SHOWN)
    # Only what this LTCA issued is in the table, so no chain needs building.
    ltc = None
    if found := compiled_sql.find_with(Ltc, Vehicle, fingerprint=named):
        ltc, vehicle = found
        ltc.vehicle = vehicle
    if ltc is None or ltc.vehicle.authority_id != local.pk or ltc.is_enrolment_credential:
        raise Refusal(Code.UNTRUSTED, f"the certificate is not an LTC from {local.name}")
    if presented != ltc.certificate:
        certificate = x509.load_der_x509_certificate(ltc.certificate)
        require_delegated(presented, certificate, now, clock.skew())
    return ltc


def require_current(local: LocalAuthority, ltc: Ltc, now: int) -> None:
    if now not in ltc.period:
        raise Refusal(Code.EXPIRED, f"the LTC is valid in {ltc.period} only")
    if all(key.pk != ltc.key_id for key in local.keys.values()):
        raise Refusal(Code.REVOKED, "the key that issued the LTC is revoked; enrol again")
    require_usable(ltc, ltc.vehicle)


def require_usable(ltc: Ltc, vehicle: Vehicle) -> None:
    require_active(vehicle)
    if ltc.revoked_at is not None:
        raise Refusal(Code.REVOKED, "the LTC is revoked")


def lock_holder(ltc: Ltc) -> Vehicle:
    """Lock the vehicle, and check again that no eviction came first."""
    vehicle = lock_vehicle(ltc.vehicle_id)
    ltc.revoked_at = compiled_sql.get(Ltc, ltc.pk).revoked_at
    require_usable(ltc, vehicle)
    return vehicle


def revoke_ltcs(local: LocalAuthority, vehicle: Vehicle, reason: Reason, now: int) -> int:
    """The caller holds the vehicle's lock."""
    past = Now(now).earliest  # by a clock that is ahead, they may seem to have expired
    valid = vehicle.ltcs.filter(revoked_at=None, end__gt=past)
    revocations = [
        Revocation(
            key_id=ltc.key_id, serial=ltc.serial, revoked_at=now, expires=ltc.end, reason=reason
        )
        for ltc in valid
    ]
    if reason == Reason.KEY_COMPROMISE:
        bar_keys(local, vehicle, now)
    if revocations:
        valid.update(revoked_at=now)
        note_ltc_end(vehicle)
    return crls.revoke(local, revocations, now, valid_at=past)


def bar_keys(local: LocalAuthority, vehicle: Vehicle, now: int) -> int:
    """Of a stolen unit, even if its LTCs were revoked before. Returns how many are newly barred."""
    held = vehicle.ltcs.filter(end__gt=Now(now).earliest)
    return sum(
        CompromisedKey.objects.get_or_create(authority_id=local.pk, public_key=key)[1]
        for key in held.values_list("public_key", flat=True)
    )


def note_ltc_end(vehicle: Vehicle) -> None:
    """After one of its LTCs was issued or revoked, under the vehicle's lock."""
    ends = vehicle.ltcs.filter(revoked_at=None).values_list("end", flat=True)
    vehicle.ltc_end = max(ends, default=NO_LTC)
    vehicle.save(update_fields=["ltc_end"])


def issued_ltcs(local: LocalAuthority, key_pk: int, serials: Sequence[bytes]) -> list[bytes]:
    issued = Ltc.objects.filter(key_id=key_pk, serial__in=serials)
    return list(issued.values_list("serial", flat=True))


def _issue(
    local: LocalAuthority, vehicle: Vehicle, key: PublicKey, renews: Ltc | None, now: int
) -> Ltc:
    own, encoded_key = local.key_at(now), encode_key(key)
    period = next_period(local, own, encoded_key, now)
    url = local.record.public_url or local.entry.url
    certificate = issue_ltc(vehicle.identifier, key, period, own.certificate.x509, own.signer, url)
    serial, der = serial_bytes(certificate), to_der(certificate)
    return store_ltc(local, own, vehicle, serial, der, encoded_key, period, renews, now)


def next_period(local: LocalAuthority, own: LocalKey, key: bytes, now: int) -> Period:
    """That of the LTC which `own` would now issue for `key`, if it may."""
    closure.require_open(f"{local.name} enrols and renews nobody")
    if compiled_sql.find(CompromisedKey, authority_id=local.pk, public_key=key):
        raise Refusal(Code.REVOKED, "this key was revoked for key compromise; make a new key")
    own.certificate.require(None, now)
    lifetime = Domain.objects.get(name=local.record.domain_name).ltc_lifetime
    limits = own.certificate.period
    # Valid now, even if the clock is ahead, but not so old that it is due for renewal at once.
    start = max(Now(now).earliest, now - lifetime // 4) - clock.skew()
    return Period(max(start, limits.start), min(now + lifetime, limits.end))


def store_ltc(
    local: LocalAuthority,
    own: LocalKey,
    vehicle: Vehicle,
    serial: bytes,
    certificate: bytes,
    key: bytes,
    period: Period,
    renews: Ltc | None,
    now: int,
) -> Ltc:
    counters.count(local.pk, "ltcs", now)
    ltc = Ltc.objects.create(
        vehicle=vehicle,
        key_id=own.pk,
        serial=serial,
        fingerprint=fingerprint(certificate),
        certificate=certificate,
        public_key=key,
        start=period.start,
        end=period.end,
        renews=renews,
    )
    note_ltc_end(vehicle)
    return ltc
