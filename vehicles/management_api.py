"""An LTCA's routes in the management API."""

from typing import Annotated, Any, ClassVar

from django.urls import path
from msgspec import UNSET, Meta, Struct, UnsetType
from msgspec.structs import asdict

from authority.api.management.endpoints import Answer, Input, ManagedEndpoint, operation
from authority.api.management.pages import Next, PageQuery, cut, oldest_first
from authority.models import OperatorRole
from authority.models.operators import MAX_FLEET_NAME_LENGTH
from authority.operators.fleets import clean_name
from ltca import eviction, lifecycle
from ltca.kinds import Assignment, assignment
from ltca.ltcs import stations
from sheets import SheetError
from vehicles import proposals, registry, search
from vehicles.importing import fleet
from vehicles.models import MAX_DESCRIPTION_LENGTH, MAX_REASON_LENGTH, NO_LTC, Proposal, Vehicle
from vehicles.records import (
    EnrolmentState,
    ProposalRecord,
    Status,
    VehicleRecord,
    proposal_record,
    record_of,
)
from vehicles.scope import Scope
from vpki.encoding.wire import Time
from vpki.errors import Code, Refusal
from vpki.etsi.canonical_keys import MAX_KEY_FILE_BYTES, read_canonical_key

MAX_BATCH = 1000
_WARNINGS = "Only if an authority has lost records, so that a revocation may not reach everything"
_HOUR = 3600
_DEFAULT_HOURS = registry.TOKEN_LIFETIME // _HOUR

Id = Annotated[str, Meta(min_length=1, description="Letter case and spaces make no difference")]
Description = Annotated[str, Meta(max_length=MAX_DESCRIPTION_LENGTH)]
FleetName = Annotated[str, Meta(max_length=MAX_FLEET_NAME_LENGTH)]
KindText = Annotated[str, Meta(min_length=1, max_length=64, description="One of the LTCA's kinds")]
RegionText = Annotated[str, Meta(max_length=100, description="For a public kind: `LAT,LON,METRES`")]
Hours = Annotated[
    int,
    Meta(
        ge=1, le=registry.LONGEST_TOKEN_LIFETIME // _HOUR, description="The enrolment token's life"
    ),
]
Key = Annotated[
    str,
    Meta(
        max_length=MAX_KEY_FILE_BYTES,
        description="An ETSI station's public key, as PEM or a point in hex. It gets no token.",
    ),
]
Token = Annotated[
    str | None,
    Meta(description="Null for a station, and in a repeated answer if it has since been withdrawn"),
]


class VehicleQuery(PageQuery):
    fleet: FleetName | UnsetType = UNSET
    status: Status | UnsetType = UNSET
    kind: KindText | UnsetType = UNSET
    enrolment: EnrolmentState | UnsetType = UNSET
    days: Annotated[int, Meta(ge=1, le=36_600, description="How soon `ending` is")] = (
        search.ENDING_DAYS
    )


class Edit(Input):
    description: Description | UnsetType = UNSET
    fleet: Annotated[FleetName | None, Meta(description="A new name makes a fleet")] | UnsetType = (
        UNSET
    )
    kind: KindText | UnsetType = UNSET
    region: RegionText | UnsetType | None = UNSET


class Entry(Edit, kw_only=True):
    id: Id
    canonical_key: Key | None = None


class Registration(Entry, kw_only=True):
    token_hours: Hours = _DEFAULT_HOURS


class Batch(Input):
    vehicles: Annotated[list[Entry], Meta(min_length=1, max_length=MAX_BATCH)]
    token_hours: Hours = _DEFAULT_HOURS
    update: Annotated[bool, Meta(description="Also change registered vehicles that differ")] = False
    dry_run: Annotated[bool, Meta(description="Only say what would happen")] = False


class NewUnit(Input):
    token_hours: Hours = _DEFAULT_HOURS
    canonical_key: Key | None = None


class Why(Input):
    reason: Annotated[str, Meta(min_length=1, max_length=MAX_REASON_LENGTH)]


class Withdrawal(Why):
    stolen: Annotated[bool, Meta(description="The CRL then gives key compromise")] = False


class Replacement(Withdrawal):
    token_hours: Hours = _DEFAULT_HOURS
    canonical_key: Key | None = None


class VehiclePage(Struct):
    results: list[VehicleRecord]
    next: Next


class VehicleDetail(VehicleRecord, kw_only=True):
    proposals: list[ProposalRecord]
    warnings: Annotated[list[str], Meta(description=_WARNINGS)] | UnsetType = UNSET


class Enrolling(VehicleDetail):
    enrolment_token: Token
    supplied_from: Annotated[Time, Meta(description="From when a new unit gets pseudonyms")]


class Outcome(Struct):
    id: str
    outcome: Annotated[str, Meta(description="`registered`, `unchanged`, `differs` or `updated`")]
    enrolment_token: Token


class BatchOutcome(Struct):
    vehicles: list[Outcome]
    dry_run: bool
    notes: Annotated[list[str], Meta(description="What becomes of their kinds")] | UnsetType = UNSET


class FleetRecord(Struct):
    name: str
    counts: Annotated[dict[str, int], Meta(description=", ".join(search.NO_VEHICLES))]


class FleetPage(Struct):
    results: list[FleetRecord]
    next: Next


_DONE_OR_PROPOSED = {200: "Done.", 202: "Not done yet: it waits for a second operator."}


class RegistryEndpoint(ManagedEndpoint):
    role = OperatorRole.LTCA_OPERATOR

    @property
    def scope(self) -> Scope:
        return Scope(self.local, self.token.grant.fleet)

    def detail(self, vehicle: Vehicle) -> VehicleDetail:
        vehicle.refresh_from_db()
        waiting = proposals.waiting(self.local, self.now).filter(vehicle_pk=vehicle.pk)
        record = asdict(record_of(vehicle, self.now))
        was_revoked = vehicle.status in Vehicle.OUT_OF_USE or vehicle.ltc_end == NO_LTC
        warnings = eviction.warnings(self.local, self.now) if was_revoked else []
        listed = [proposal_record(each) for each in waiting]
        return VehicleDetail(**record, proposals=listed, warnings=warnings or UNSET)

    def enrolling(self, vehicle: Vehicle, token: str | None) -> Enrolling:
        since = lifecycle.supplied_from(self.local, vehicle, self.now)
        return Enrolling(**asdict(self.detail(vehicle)), enrolment_token=token, supplied_from=since)

    def let_enrol(self, vehicle: Vehicle, key: str | None, hours: int) -> Enrolling:
        by = self.actor, self.now
        if key is None:
            return self.enrolling(
                vehicle, registry.issue_token(self.local, vehicle, *by, hours * _HOUR)
            )
        stations.allow_enrolment(self.local, vehicle, read_canonical_key(key.encode()), *by)
        return self.enrolling(vehicle, None)

    def set_kind(self, vehicle: Vehicle, given: Edit) -> bool:
        """Returns whether that waits for a second operator."""
        if not (given.kind or given.region):
            return False
        new = assignment(
            self.local, given.kind or None, given.region or None, Assignment.of(vehicle)
        )
        return proposals.change_kind(self.scope, vehicle, new, "", self.actor, self.now).waits

    def freshen(self, given: Any, answer: Any) -> None:
        entries = [each for each in answer.get("vehicles", [answer]) if each.get("enrolment_token")]
        if entries:
            working = registry.renew_tokens(
                self.local,
                self.scope.vehicles(),
                {each["id"]: each["enrolment_token"] for each in entries},
                self.actor,
                self.now,
                given.token_hours * _HOUR,
            )
            for each in entries:
                each["enrolment_token"] = working.get(each["id"])


class Vehicles(RegistryEndpoint):
    @operation(VehicleQuery, VehiclePage)
    def get(self, query: VehicleQuery) -> Answer:
        """List vehicles, oldest first.

        Those whose LTC is `ending` or has `ended` come in the order of its end.
        """
        enrolment = None if query.enrolment is UNSET else search.Enrolment(query.enrolment)
        matching = search.narrow(
            self.scope.vehicles().prefetch_related("fleet"),
            self.now,
            None if query.fleet is UNSET else self.scope.find_fleet(query.fleet),
            None if query.status is UNSET else query.status,
            enrolment,
            query.days,
            self.scope.find_kind(query.kind) if query.kind else None,
        )
        by_end = enrolment in (search.Enrolment.ENDING, search.Enrolment.ENDED)
        rows = search.page(matching, query.after, query.limit + 1, by_ltc_end=by_end)
        page, onward = cut(self.request, query, rows, lambda vehicle: vehicle.ltc_end)
        return 200, VehiclePage([record_of(vehicle, self.now) for vehicle in page], onward)

    @operation(Registration, Enrolling, {201: "Registered."})
    def post(self, given: Registration) -> Answer:
        """Register a vehicle, and get its enrolment token.

        If its kind takes a second operator, it is ordinary until then, and `proposals` says so.
        """
        into, text = self.scope.destination(given.fleet or None), given.description or ""
        vehicle = registry.register(self.local, given.id, text, self.actor, self.now, into)
        self.set_kind(vehicle, given)
        return 201, self.let_enrol(vehicle, given.canonical_key, given.token_hours)


class Batches(RegistryEndpoint):
    @operation(Batch, BatchOutcome, {201: "Some were registered.", 200: "None were."})
    def post(self, given: Batch) -> Answer:
        """Register many vehicles, all or none.

        One that is already registered gets no token, and changes only with `update`.
        """
        listed = _as_fleet(given.vehicles)
        try:
            found = fleet.preview(self.local, listed, within=self.scope.fleet)
        except SheetError as error:
            raise Refusal(Code.CONFLICT, str(error)) from error
        tokens = dict.fromkeys((identifier for identifier, _ in found.new), "")
        if not given.dry_run:
            by = self.actor, self.now
            tokens = dict(
                fleet.import_fleet(
                    self.local,
                    listed,
                    *by,
                    found=found,
                    update=given.update,
                    token_lifetime=given.token_hours * _HOUR,
                )
            )
        differing = "updated" if given.update else "differs"
        outcomes = {each.identifier: differing for each in found.differences}
        outcomes |= dict.fromkeys(tokens, "registered")
        results = [
            Outcome(id, outcomes.get(id, "unchanged"), tokens.get(id) or None)
            for id, _ in listed.vehicles
        ]
        outcome = BatchOutcome(results, given.dry_run, found.kind_notes(given.update) or UNSET)
        return 201 if tokens and not given.dry_run else 200, outcome


class OneVehicle(RegistryEndpoint):
    @operation(Input, VehicleDetail)
    def get(self, _: Input, id: str) -> Answer:
        """Read a vehicle."""
        return 200, self.detail(self.scope.find(id))

    @operation(Edit, VehicleDetail, {200: "Done.", 202: "Its kind waits for a second operator."})
    def patch(self, given: Edit, id: str) -> Answer:
        """Change a vehicle's description, fleet, kind or region.

        A narrower kind or region revokes the pseudonyms that say more.
        """
        vehicle, by = self.scope.find(id), (self.actor, self.now)
        if given.fleet is not UNSET:
            if (own := self.scope.fleet) and not (given.fleet or "").strip():
                raise Refusal(Code.NOT_PERMITTED, f"your role is limited to the fleet {own}")
            registry.move(self.local, vehicle, self.scope.destination(given.fleet), *by)
        if given.description is not UNSET:
            registry.describe(self.local, vehicle, given.description, *by)
        return 202 if self.set_kind(vehicle, given) else 200, self.detail(vehicle)


class NewToken(RegistryEndpoint):
    @operation(NewUnit, Enrolling, {201: "Issued."})
    def post(self, given: NewUnit, id: str) -> Answer:
        """Issue an enrolment token, in place of any that is unused."""
        return 201, self.let_enrol(self.scope.find(id), given.canonical_key, given.token_hours)


class Suspend(RegistryEndpoint):
    @operation(Why, VehicleDetail)
    def post(self, given: Why, id: str) -> Answer:
        """Issue nothing more to a vehicle. What it holds stays valid."""
        vehicle, reason = self.scope.find(id), registry.check_reason(given.reason)
        registry.suspend(self.local, vehicle, reason, self.actor, self.now)
        return 200, self.detail(vehicle)


class Proposable(RegistryEndpoint):
    action: ClassVar[Proposal.Action]

    def waits(self, vehicle: Vehicle, given: Why) -> bool:
        by, stolen = (self.actor, self.now), isinstance(given, Withdrawal) and given.stolen
        return bool(
            proposals.do_or_propose(self.local, vehicle, self.action, given.reason, *by, stolen)
        )

    def change(self, given: Why, id: str) -> Answer:
        vehicle = self.scope.find(id)
        return 202 if self.waits(vehicle, given) else 200, self.detail(vehicle)


class Reinstate(Proposable):
    action = Proposal.Action.REINSTATE

    @operation(Why, VehicleDetail, _DONE_OR_PROPOSED)
    def post(self, given: Why, id: str) -> Answer:
        """Undo a suspension, or let a revoked or retired vehicle enrol again.

        After an RA's eviction, this takes a second operator.
        """
        return self.change(given, id)


class Revoke(Proposable):
    action = Proposal.Action.REVOKE

    @operation(Withdrawal, VehicleDetail, _DONE_OR_PROPOSED)
    def post(self, given: Withdrawal, id: str) -> Answer:
        """Evict a vehicle: revoke its LTCs, tickets and pseudonyms in every domain."""
        return self.change(given, id)


class Retire(Proposable):
    action = Proposal.Action.RETIRE

    @operation(Withdrawal, VehicleDetail, _DONE_OR_PROPOSED)
    def post(self, given: Withdrawal, id: str) -> Answer:
        """Revoke all that a vehicle holds, because it has left the road."""
        return self.change(given, id)


class Replace(Proposable):
    action = Proposal.Action.REPLACE

    @operation(Replacement, Enrolling, _DONE_OR_PROPOSED)
    def post(self, given: Replacement, id: str) -> Answer:
        """Revoke all that a vehicle's unit holds, and get a token for its new unit.

        After a 202 there is no token. Ask for one once the proposal is approved.
        """
        vehicle = self.scope.find(id)
        if self.waits(vehicle, given):
            return 202, self.enrolling(vehicle, None)
        return 200, self.let_enrol(vehicle, given.canonical_key, given.token_hours)


class Fleets(RegistryEndpoint):
    @operation(PageQuery, FleetPage)
    def get(self, query: PageQuery) -> Answer:
        """List fleets, and count their vehicles."""
        page, onward = oldest_first(self.request, query, self.scope.fleets())
        counts = search.counts(self.scope.vehicles().filter(fleet__in=page), self.now)
        rows = [FleetRecord(each.name, counts.get(each.pk, search.NO_VEHICLES)) for each in page]
        return 200, FleetPage(rows, onward)


def _as_fleet(entries: list[Entry]) -> fleet.Fleet:
    texts, keys, fleets, kinds, undescribed = {}, {}, {}, {}, set()
    for position, entry in enumerate(entries):
        try:
            if (identifier := registry.normalise_id(entry.id)) in texts:
                raise Refusal(Code.MALFORMED, f"{identifier} is listed twice")
            texts[identifier] = registry.check_description(entry.description or "")
            if entry.description is UNSET:
                undescribed.add(identifier)
            if entry.fleet is not UNSET:
                fleets[identifier] = clean_name(entry.fleet) if entry.fleet else ""
            if entry.kind or entry.region:
                kinds[identifier] = entry.kind or "", entry.region or ""
            if entry.canonical_key is not None:
                keys[identifier] = read_canonical_key(entry.canonical_key.encode())
        except Refusal as refusal:
            raise Refusal(refusal.code, f"vehicles[{position}]: {refusal}") from refusal
    vehicles = list(texts.items())
    return fleet.Fleet(
        "the batch", vehicles, 0, keys, fleets, frozenset(undescribed), False, kinds=kinds
    )


_VERBS = {"token": NewToken, "suspend": Suspend} | {
    view.action.value: view for view in (Reinstate, Revoke, Replace, Retire)
}
routes = [
    path("<authority>/fleets", Fleets.as_view()),
    path("<authority>/vehicle-batches", Batches.as_view()),
    path("<authority>/vehicles", Vehicles.as_view()),
    # An id may have a slash. It is in upper case, so it never ends in one of these verbs.
    *(path(f"<authority>/vehicles/<path:id>/{verb}", v.as_view()) for verb, v in _VERBS.items()),
    path("<authority>/vehicles/<path:id>", OneVehicle.as_view()),
]
