"""A vehicle as the management API and `--json` show it."""

from typing import Annotated, Literal, cast

from msgspec import Meta, Struct

from vehicles.models import NO_LTC, Proposal, Vehicle
from vehicles.search import enrolment_of
from vpki.encoding.wire import Time

Status = Literal["active", "suspended", "revoked", "retired"]
EnrolmentState = Literal["never", "valid", "ending", "ended"]


class Revocation(Struct):
    at: Time | None
    source: Annotated[str, Meta(description="`operator`, `ra`, or `restore` if that is not known")]
    by: str
    reason: str


class VehicleRecord(Struct):
    id: str
    fleet: str | None
    description: str
    status: Status
    enrolment: EnrolmentState
    ltc_end: Annotated[Time | None, Meta(description="Of its last unrevoked LTC")]
    registered_at: Time
    flag: Annotated[str | None, Meta(description="How its requests have misbehaved")]
    revocation: Revocation | None
    kind: str
    region: Annotated[str | None, Meta(description="Of a roadside station: `LAT,LON,METRES`")]


class ProposalRecord(Struct):
    """A change that waits for a second operator, in the console."""

    action: str
    reason: str
    proposed_by: str
    proposed_at: Time


def record_of(vehicle: Vehicle, now: int) -> VehicleRecord:
    revocation = Revocation(
        vehicle.revoked_at, vehicle.revocation_source, vehicle.revoked_by, vehicle.revocation_reason
    )
    return VehicleRecord(
        id=vehicle.identifier,
        fleet=vehicle.fleet.name if vehicle.fleet else None,
        description=vehicle.description,
        status=cast(Status, str(vehicle.status)),
        enrolment=cast(EnrolmentState, enrolment_of(vehicle, now).value),
        ltc_end=vehicle.ltc_end if vehicle.ltc_end > NO_LTC else None,
        registered_at=vehicle.registered_at,
        flag=vehicle.flag_reason if vehicle.flagged_at else None,
        revocation=revocation if vehicle.status in Vehicle.OUT_OF_USE else None,
        kind=vehicle.kind,
        region=vehicle.region or None,
    )


def proposal_record(proposal: Proposal) -> ProposalRecord:
    action = str(proposal.action)
    return ProposalRecord(action, proposal.reason, proposal.proposed_by, proposal.proposed_at)
