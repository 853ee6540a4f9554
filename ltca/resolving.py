"""Protocol 4 at an LTCA: what a ticket was issued for."""

from itertools import chain, islice
from typing import Any

from authority.node import LocalAuthority
from authority.node.retention import missing_record
from authority.storage import worker_outages
from ltca import archive
from ltca.models import Exchange, Ticket
from vehicles.models import Vehicle
from vpki.encoding import wire
from vpki.errors import Code, Refusal
from vpki.protocol.stations import StationRequest
from vpki.protocol.tickets import verify_ticket


def find_ticket(local: LocalAuthority, token: str) -> Ticket:
    claims = verify_ticket(token, local.directory, in_case=True).claims
    if claims.iss != local.id:
        raise Refusal(Code.WRONG_TARGET, f"{local.name} did not issue this ticket")
    ticket = worker_outages.find(Ticket, authority_id=local.pk, end=claims.end, ik=claims.ik)
    if ticket and ticket.exchange_id:
        ticket.exchange = Exchange.objects.filter(shard=ticket.shard, id=ticket.exchange_id).first()
    if ticket is None or not (ticket.vehicle_id or ticket.exchange):  # it may have just moved
        ticket = archive.find(local, claims.ik, claims.end)
    if ticket is None:
        raise missing_record(local, "ticket", claims.period)
    ticket.target = claims.target  # which the archive does not keep
    return ticket


def latest_tickets(
    local: LocalAuthority, vehicle: Vehicle, count: int
) -> list[dict[str, int | None]]:
    """Periods only. A ticket's IK is what a PCA knows it by."""
    live = Ticket.of_vehicle(vehicle.pk).order_by("-end")[:count]
    tickets = islice(chain(live, archive.of_vehicle(local, vehicle.pk)), count)
    return [{"start": t.start, "end": t.end, "revoked_at": t.revoked_at} for t in tickets]


def origin_of(ticket: Ticket) -> dict[str, Any]:
    """The fields of an `Origin`."""
    own = {"ik": ticket.ik, "rnd": ticket.rnd}
    if (spent := ticket.exchange) is not None:
        return {**own, "ticket": spent.ticket, **spent.opening(ticket.target)}
    assert ticket.ltc is not None
    if ticket.ltc.is_enrolment_credential:
        asked = wire.decode(ticket.request.encode(), StationRequest, "the station's request")
        return {**own, "ltc": ticket.ltc.certificate, "station_request": asked}
    return {**own, "ltc": ticket.ltc.certificate, "request": ticket.request}


def holder_of(ticket: Ticket) -> Vehicle:
    if ticket.vehicle is None:
        raise Refusal(Code.WRONG_TARGET, "only the vehicle's home LTCA can evict it", visitor=True)
    return ticket.vehicle
