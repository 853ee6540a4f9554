"""The EA's part in an ETSI authorization: a ticket for the station's first free slot."""

from collections.abc import Callable, Iterable

from authority import clock
from authority.keys import etsi_endpoints
from authority.node import LocalAuthority
from authority.storage import compiled_sql
from ltca import archive, kinds
from ltca.allocation import Choice, Free, allocate, only
from ltca.ltcs.issuing import require_current
from ltca.ltcs.stations import find_credential, require_recent, station_skew
from ltca.models import Ticket, shard_of_vehicle
from ltca.vehicle_limits import admit_station
from vehicles.models import Vehicle
from vpki.directory.entries import VerifiedEntry
from vpki.encoding import wire
from vpki.errors import Code, Refusal
from vpki.etsi.authorization import SharedRequest
from vpki.etsi.certificates import etsi_certificate_of
from vpki.etsi.codes import AuthorizationCode, refusal_as
from vpki.etsi.content import Attributes, decode_signed
from vpki.etsi.encryption import ENCRYPTED, Encrypted
from vpki.etsi.slots import first_free_slot
from vpki.its.neighbours import decode_neighbour
from vpki.keys import jws
from vpki.period import Period
from vpki.profile import ORDINARY
from vpki.protocol.stations import SlotCall, SlotRequest, StationRequest, station_target
from vpki.x509.identity import Role

Taken = Iterable[tuple[int, int]]  # the starts and ends of a station's tickets, in order
_SUMMARY = (
    'SELECT MAX(CASE WHEN target = %s THEN id END), MIN(start), MAX("end"), SUM("end" - start) '
    'FROM ltca_ticket WHERE shard = %s AND vehicle_id = %s AND "end" > %s'
)


def authenticate_aa(local: LocalAuthority, call: SlotCall, now: int) -> SlotRequest:
    """Any certified AA may ask, unless trust in it was withdrawn."""
    try:
        signed = jws.read(call.jws, SlotRequest)
        aa = local.directory.entries.get(signed.unverified.iss)
        if aa is None or all(c.key_id != signed.key_id for c in aa.certificates):
            aa = VerifiedEntry.verify(call.entry, local.directory.trust)
        certificate = aa.certificate(signed.key_id)
        certificate.require(Role.PCA, now)
        if aa.id != signed.unverified.iss or etsi_certificate_of(certificate) is None:
            raise Refusal(Code.UNTRUSTED, f"{aa.name} is not certified as this AA")
        request = signed.verify(certificate.public_key)
        request.require_for(local.id, now, clock.skew())
        local.entry.require_not_withdrawn(aa)
    except Refusal as refusal:
        forged, codes = refusal.code == Code.BAD_SIGNATURE, AuthorizationCode
        response = codes.INVALID_AA_SIGNATURE if forged else codes.INVALID_AA
        raise refusal_as(response, refusal.code, refusal.detail) from refusal
    return request


def issue_slot(local: LocalAuthority, request: SlotRequest, now: int) -> Ticket:
    def place(vehicle: Vehicle, asked: Attributes, taken: Taken) -> tuple[kinds.Assignment, Period]:
        station = _assignment(local, vehicle, request)
        slot = free_slot(local, station, asked, taken, now)
        if slot.start < request.earliest or slot.end > request.latest:
            detail = f"the AA cannot certify {slot}"
            raise refusal_as(AuthorizationCode.DENIED_PERMISSIONS, Code.POLICY, detail)
        return station, slot

    shared = SharedRequest.decode(request.shared)
    return issue_to_station(local, request.iss, shared, request.signature, place, now)


def issue_to_station(
    local: LocalAuthority,
    aa_id: str,
    shared: SharedRequest,
    signature: bytes,
    place: Callable[[Vehicle, Attributes, Taken], tuple[kinds.Assignment, Period]],
    now: int,
) -> Ticket:
    """`place` chooses the kind and the period, unless the request was answered before."""
    if all(key.etsi.id != shared.ea_id for key in etsi_endpoints.etsi_keys(local, now)):
        raise Refusal(Code.WRONG_TARGET, f"the station's request is not for {local.name}")
    signature = _decrypted(local, signature, now)
    signed = decode_signed(signature, external=True)
    ltc = find_credential(local, signed)
    shared.require_signed(signed, decode_neighbour(ltc.certificate))
    require_current(local, ltc, now)

    # A ticket that this request earned ends after the request was made.
    target = station_target(aa_id, shared.key_tag)
    # And one that has just ended may still lie in the slot around now.
    lifetime = local.entry.policy_at(now).pseudonym_lifetime
    since = min(int(signed.require_time()) - station_skew(), now - lifetime)
    try:
        require_recent(signed, now)
        admit_station(local, ltc.vehicle, "slots", target, now)
    except Refusal:
        if not _held(ltc.vehicle_id, since, target)[0]:  # a repeat may be late, and is free
            raise

    def choose() -> list[Choice]:
        earlier, taken = _held(ltc.vehicle_id, since, target)
        if earlier:
            return [earlier]
        if since < local.record.archived_before:  # as with a slot of hours
            ended = archive.of_vehicle(local, ltc.vehicle_id, since)
            taken = sorted([*taken, *((each.start, each.end) for each in ended)])
        station, period = place(ltc.vehicle, shared.attributes, taken)
        return [Free(target, period, station, asked)]

    asked = wire.encode(StationRequest(aa_id, shared.encoded, signature)).decode()
    return only(allocate(local, ltc, choose, now))


def free_slot(
    local: LocalAuthority, station: kinds.Assignment, asked: Attributes, taken: Taken, now: int
) -> Period:
    start = max(asked.start or now, now)
    if station.region:  # it keeps to no grid
        start = max([start, *(end for _, end in taken)])
        days = local.entry.for_kind(station.kind).policy_at(start).pseudonym_lifetime
        slot = Period(start, start + days)
    else:
        slot = first_free_slot(local.entry.claims.policies, start, taken)
    if slot.start > now + (ahead := local.entry.policy_at(slot.start).max_advance) + clock.skew():
        raise Refusal(Code.OVERLAP, f"no slot is free that starts at most {ahead} s ahead")
    return slot


def _assignment(local: LocalAuthority, vehicle: Vehicle, request: SlotRequest) -> kinds.Assignment:
    """Its own kind if the AA would answer under that, or else the ordinary one."""
    offered = request.kinds or (ORDINARY,)
    if vehicle.kind not in offered and ORDINARY not in offered:
        raise Refusal(Code.NOT_PERMITTED, "the station's kind does not have these permissions")
    return kinds.for_ticket(local, vehicle, vehicle.kind if vehicle.kind in offered else None)


def _decrypted(local: LocalAuthority, signature: bytes, now: int) -> bytes:
    if not signature.startswith(ENCRYPTED):
        return signature
    encrypted = Encrypted.decode(signature)
    try:
        return encrypted.decrypt(etsi_endpoints.unwrap(local, encrypted, now)[1])
    except Refusal as refusal:  # without the response code that the AA would give for its own
        raise Refusal(refusal.code, refusal.detail) from refusal


def _held(vehicle_pk: int, since: int, target: bytes) -> tuple[Ticket | None, Taken]:
    """Of the tickets that end after `since`: the one for `target`, or else the time they cover."""
    shard = shard_of_vehicle(vehicle_pk)
    earlier, first, last, covered = compiled_sql.run(_SUMMARY, (target, shard, vehicle_pk, since))[
        0
    ]
    if earlier or first is None:
        return earlier and compiled_sql.find(Ticket, shard=shard, id=earlier), ()
    if covered == last - first:  # as usual there is no gap, so no row need be read
        return None, [(first, last)]
    held = Ticket.of_vehicle(vehicle_pk).filter(end__gt=since).order_by("end")
    return None, held.values_list("start", "end")
