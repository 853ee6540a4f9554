"""Answering another maker's AA about a station.

It may certify just what the station has asked for, whatever is confirmed. So this confirms all of
the request or refuses it, and never a part.
"""

from authority import clock
from authority.federation import partners
from authority.node import LocalAuthority
from ltca import archive, kinds
from ltca.ltcs.stations import require_recent
from ltca.models import Ticket
from ltca.slots import Taken, free_slot, issue_to_station
from vehicles.models import Vehicle
from vpki.encoding import wire
from vpki.errors import Code, Refusal
from vpki.etsi.codes import AuthorizationCode, refusal_as
from vpki.etsi.content import Attributes
from vpki.etsi.validation import ValidationRequest
from vpki.its import geometry
from vpki.its.certificates import Certificate
from vpki.its.messages import SignedData
from vpki.kinds.presets import PRESETS
from vpki.kinds.services import includes, read_permission
from vpki.period import Period
from vpki.profile import ORDINARY
from vpki.protocol.stations import StationRequest

# Most stacks ask for GeoNetworking management, which lets a station claim nothing.
_ANY_STATION = (*PRESETS[ORDINARY].permissions, read_permission("gn-mgmt"))


def validate(local: LocalAuthority, request: ValidationRequest, now: int) -> bytes:
    """Returns the attributes that it confirms. No other ticket is issued for their period."""

    def place(vehicle: Vehicle, asked: Attributes, taken: Taken) -> tuple[kinds.Assignment, Period]:
        station = _assignment(local, vehicle, asked)
        if asked.start is None or asked.start == asked.end:
            return station, free_slot(local, station, asked, taken, now)
        return station, _require_free(
            local, vehicle, station, Period(asked.start, asked.end or 0), now
        )

    aa = _authenticate(local, request.signed, now).hash[-16:].hex()
    ticket = issue_to_station(local, aa, request.shared, request.signature, place, now)
    # A repeat is known by its key, and is not judged again.
    first = wire.decode(ticket.request.encode(), StationRequest, "the station's request")
    if first.shared != request.shared.encoded:
        raise Refusal(Code.POLICY, "that key was confirmed for another period or other permissions")
    return request.shared.attributes.confirmed_for(ticket.period)


def _authenticate(local: LocalAuthority, signed: SignedData, now: int) -> Certificate:
    try:
        if (partner := partners.find(local, signed.require_signer_id(), now)) is None:
            raise Refusal(Code.UNTRUSTED, f"{local.name} does not trust this AA")
        signed.verify(partner.certificate, "the AA's request")
    except Refusal as refusal:
        forged, codes = refusal.code == Code.BAD_SIGNATURE, AuthorizationCode
        response = codes.INVALID_AA_SIGNATURE if forged else codes.INVALID_AA
        raise refusal_as(response, refusal.code, refusal.detail) from refusal
    require_recent(signed, now)
    return partner.certificate


def _assignment(local: LocalAuthority, vehicle: Vehicle, asked: Attributes) -> kinds.Assignment:
    if not asked.permissions:
        raise Refusal(Code.NOT_PERMITTED, "the request names no permission")
    if asked.has_opaque_ssp:
        raise Refusal(Code.NOT_PERMITTED, "no kind of station has an opaque SSP")
    offered = (pca.claims for pca in local.directory.pcas_of(local.entry))
    ordinary = [_ANY_STATION, *(each.profile.permissions for each in offered if not each.closed)]
    if all(any(includes(held, [each]) for held in ordinary) for each in asked.permissions):
        return kinds.Assignment()
    station = kinds.for_ticket(local, vehicle, vehicle.kind)
    kind, region = local.entry.kind(station.kind), station.region
    if not (kind and includes(kind.permissions, asked.permissions)):
        raise Refusal(Code.NOT_PERMITTED, "the station's kind does not have these permissions")
    if region and not (asked.region and geometry.covers(region.place, asked.region)):
        raise Refusal(Code.NOT_PERMITTED, f"the station must ask for a region inside {region}")
    return station


def _require_free(
    local: LocalAuthority, vehicle: Vehicle, station: kinds.Assignment, period: Period, now: int
) -> Period:
    # No further than the freeze after a restore reaches, or a restore could forget it.
    policy = local.entry.for_kind(station.kind).policy_at(period.start)
    reach = policy.max_advance + (policy.max_ticket_lifetime if policy.kind != "P3" else 0)
    beyond = period.end > now + reach + clock.skew()
    if beyond or period.length > policy.max_ticket_lifetime or period.end <= now:
        raise Refusal(Code.POLICY, f"under the policy of {local.name}, {period} cannot be held")
    live = Ticket.of_vehicle(vehicle.pk).filter(end__gt=period.start, start__lt=period.end)
    if live.exists() or archive.overlapping(local, vehicle.pk, period):
        raise Refusal(Code.OVERLAP, f"the station already has a ticket within {period}")
    return period
