"""What an operator does to the registry. Revoking also takes tickets: see `ltca.eviction`."""

import secrets
import unicodedata
from collections.abc import Iterable, Mapping

from django.db import IntegrityError
from django.db.models import QuerySet

from authority import audit
from authority.clock import Now
from authority.models import Fleet
from authority.node import LocalAuthority
from authority.storage import compiled_sql
from authority.storage.transactions import atomic
from vehicles.history import Difference, record_change, record_edits
from vehicles.models import (
    MAX_DESCRIPTION_LENGTH,
    MAX_ID_LENGTH,
    MAX_REASON_LENGTH,
    CanonicalKey,
    EnrolmentToken,
    Proposal,
    Vehicle,
)
from vpki.errors import Code, Refusal
from vpki.hashes import digest
from vpki.period import DAY

TOKEN_LIFETIME = 7 * DAY
VOID = 0  # the expiry of a token that a restore has put out of use
LONGEST_TOKEN_LIFETIME = 366 * DAY


def normalise_id(text: str) -> str:
    """Upper case and without spaces, so that a VIN is the same vehicle however it was typed."""
    visible = (c for c in unicodedata.normalize("NFKC", text) if unicodedata.category(c) != "Cf")
    identifier = "".join("".join(visible).split()).upper()
    if not identifier:
        raise Refusal(Code.MALFORMED, "the vehicle id is empty")
    if not identifier.isprintable():
        raise Refusal(Code.MALFORMED, "the vehicle id has a control character")
    if len(identifier.encode()) > MAX_ID_LENGTH:
        raise Refusal(Code.MALFORMED, f"the vehicle id is longer than {MAX_ID_LENGTH} bytes")
    return identifier


def check_description(text: str) -> str:
    if len(text) > MAX_DESCRIPTION_LENGTH:
        limit = MAX_DESCRIPTION_LENGTH
        raise Refusal(Code.MALFORMED, f"the description is longer than {limit:,} characters")
    if "\0" in text:
        raise Refusal(Code.MALFORMED, "the description has a NUL character")
    return text.strip()


def check_reason(text: str) -> str:
    if not (reason := text.strip()) or len(reason) > MAX_REASON_LENGTH or "\0" in reason:
        raise Refusal(Code.MALFORMED, f"give a reason, of at most {MAX_REASON_LENGTH:,} characters")
    return reason


def without_fleet_label(description: str, fleet: str) -> str:
    """Before there were fleets, an import wrote their column into the description."""
    label = f"fleet: {fleet}".casefold()
    return "; ".join(part for part in description.split("; ") if part.casefold() != label)


def lock_vehicle(pk: int) -> Vehicle:
    """Whatever issues to a vehicle or changes its status holds this, so the two cannot cross."""
    return compiled_sql.get(Vehicle, pk, lock=True)


def lock_vehicles(vehicles: Iterable[Vehicle]) -> None:
    """Before changing several: waiting for one while holding the audit log's lock can deadlock."""
    for pk in sorted(vehicle.pk for vehicle in vehicles):
        lock_vehicle(pk)


def require_active(vehicle: Vehicle) -> None:
    if vehicle.status in Vehicle.OUT_OF_USE:
        raise Refusal(Code.REVOKED, f"the vehicle is {vehicle.status}")
    if vehicle.status == Vehicle.Status.SUSPENDED:
        raise Refusal(Code.SUSPENDED, "the vehicle is suspended")


def register(
    local: LocalAuthority,
    identifier: str,
    description: str,
    actor: str,
    now: int,
    fleet: Fleet | None = None,
) -> Vehicle:
    vehicle = Vehicle(
        authority_id=local.pk,
        identifier=normalise_id(identifier),
        description=check_description(description),
        registered_at=now,
        fleet=fleet,
    )
    try:
        with atomic():
            vehicle.save()
            detail = f"in {fleet}" if fleet else ""
            audit.record(local.name, actor, "vehicle-registered", vehicle.identifier, detail, now)
    except IntegrityError as error:
        raise Refusal(Code.CONFLICT, f"{vehicle.identifier} is already registered") from error
    return vehicle


@atomic()
def describe(
    local: LocalAuthority, vehicle: Vehicle, description: str, actor: str, now: int
) -> None:
    vehicle.description, old = check_description(description), lock_vehicle(vehicle.pk).description
    if old != vehicle.description:
        vehicle.save(update_fields=["description"])
        edit = Difference(vehicle.pk, vehicle.identifier, old, vehicle.description, "", "")
        record_edits(local, [edit], actor, now)


@atomic()
def move(
    local: LocalAuthority, vehicle: Vehicle, fleet: Fleet | None, actor: str, now: int
) -> None:
    stored = lock_vehicle(vehicle.pk)
    if (old := stored.fleet) == fleet:
        return
    vehicle.fleet = fleet
    vehicle.description = without_fleet_label(stored.description, old.name if old else "")
    vehicle.save(update_fields=["fleet", "description"])
    texts, names = (stored.description, vehicle.description), (str(old or ""), str(fleet or ""))
    record_edits(local, [Difference(vehicle.pk, vehicle.identifier, *texts, *names)], actor, now)


def token_digest(token: str) -> bytes:
    return digest("enrolment-token", token.strip())


def random_token() -> str:
    """Hex, so that no shell or spreadsheet misreads it."""
    return f"enrol-{secrets.token_hex(20)}"


def token_expiry(now: int, lifetime: int) -> int:
    if not 1 <= lifetime <= LONGEST_TOKEN_LIFETIME:
        raise Refusal(Code.POLICY, "an enrolment token may last from a second to a year")
    return Now(now).present + lifetime


def new_token(vehicle: Vehicle, now: int, lifetime: int) -> tuple[str, EnrolmentToken]:
    """A token and its unsaved record."""
    token, expires = random_token(), token_expiry(now, lifetime)
    return token, EnrolmentToken(vehicle=vehicle, digest=token_digest(token), expires=expires)


@atomic()
def issue_token(
    local: LocalAuthority, vehicle: Vehicle, actor: str, now: int, lifetime: int = TOKEN_LIFETIME
) -> str:
    """It replaces any that the vehicle has not used."""
    require_active(lock_vehicle(vehicle.pk))
    vehicle.tokens.filter(ltc=None).delete()
    token, record = new_token(vehicle, now, lifetime)
    record.save()
    audit.record(local.name, actor, "token-issued", vehicle.identifier, "", now)
    return token


def renew_tokens(
    local: LocalAuthority,
    vehicles: QuerySet[Vehicle],
    tokens: Mapping[str, str],
    actor: str,
    now: int,
    lifetime: int,
) -> dict[str, str]:
    """Of `tokens` by vehicle id, those that stand, with new ones for the expired or void.

    One that has been replaced is left out: a late repeat must not undo a later change.
    """
    found = {v.pk: v for v in vehicles.filter(identifier__in=tokens)}
    lock_vehicles(found.values())
    records = EnrolmentToken.objects.filter(vehicle_id__in=found)
    standing = {}
    for record in records.filter(digest__in=map(token_digest, tokens.values())):
        vehicle = found[record.vehicle_id]
        if record.ltc_id or record.expires > now:
            standing[vehicle.identifier] = tokens[vehicle.identifier]
        elif vehicle.status == Vehicle.Status.ACTIVE:
            standing[vehicle.identifier] = issue_token(local, vehicle, actor, now, lifetime)
    return standing


def lapse_all_proposals() -> None:
    """After a restore: any of them may have been rejected since the backup."""
    Proposal.objects.filter(state=Proposal.State.WAITING).update(state=Proposal.State.LAPSED)


def void_unused_tokens() -> int:
    """After a restore: any token or canonical key may have been used since the backup."""
    stations = CanonicalKey.objects.filter(used=False).update(used=True)
    return stations + EnrolmentToken.objects.filter(ltc=None).update(expires=VOID)


@atomic()
def suspend(local: LocalAuthority, vehicle: Vehicle, reason: str, actor: str, now: int) -> None:
    require_active(lock_vehicle(vehicle.pk))
    vehicle.status = Vehicle.Status.SUSPENDED
    vehicle.save(update_fields=["status"])
    audit.record(local.name, actor, "vehicle-suspended", vehicle.identifier, reason, now)


@atomic()
def reinstate(local: LocalAuthority, vehicle: Vehicle, reason: str, actor: str, now: int) -> None:
    """What was revoked stays revoked, so a revoked vehicle must then enrol again."""
    if lock_vehicle(vehicle.pk).status == Vehicle.Status.ACTIVE:
        raise Refusal(Code.CONFLICT, "the vehicle is neither suspended nor revoked")
    _set_standing(vehicle, Vehicle.Status.ACTIVE, "", "", "", None)
    record_change(local, vehicle, actor, "vehicle-reinstated", reason, now)


def put_out_of_use(
    vehicle: Vehicle,
    status: Vehicle.Status,
    source: Vehicle.Source,
    reason: str,
    actor: str,
    now: int,
) -> None:
    _set_standing(vehicle, status, source, reason, actor, now)


def _set_standing(
    vehicle: Vehicle, status: str, source: str, reason: str, actor: str, time: int | None
) -> None:
    vehicle.status, vehicle.revocation_source, vehicle.revoked_at = status, source, time
    vehicle.revocation_reason, vehicle.revoked_by = audit.storable(reason), actor[:200]
    fields = ["status", "revocation_source", "revoked_at", "revocation_reason", "revoked_by"]
    vehicle.save(update_fields=fields)
