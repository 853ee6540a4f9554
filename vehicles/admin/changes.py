"""What an operator can do to vehicles. One vehicle and a selection get the same confirmation."""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass

from django import forms
from django.contrib import messages
from django.http import HttpRequest, HttpResponse

from authority import clock
from authority.console.access import actor_of
from authority.console.forms import Fields, ReasonForm, ask, done, submitted
from authority.console.shown import Estimate
from authority.console.wording import amount, moment
from authority.node import LocalAuthority
from authority.operators.fleets import fleets_of
from authority.storage.transactions import atomic
from ltca import eviction, lifecycle
from vehicles import flags, history, proposals, registry
from vehicles.admin.importing import scope_of
from vehicles.models import Proposal, Vehicle
from vpki.profile import ORDINARY

_Status = Vehicle.Status


class RevocationForm(ReasonForm):
    stolen = forms.BooleanField(
        label="The unit or its key is stolen",
        required=False,
        help_text="The CRL then gives key compromise as the reason.",
    )


class MoveForm(forms.Form):
    def __init__(self, request: HttpRequest, local: LocalAuthority, initial: int | None) -> None:
        super().__init__(*submitted(request))
        self.fields["fleet"] = forms.ModelChoiceField(
            fleets_of(local),
            empty_label="No fleet",
            initial=initial,
            required=False,
            help_text="To make a new one, go to Fleets.",
        )


@dataclass(frozen=True, slots=True)
class Change:
    verb: str
    result: str
    fits: Callable[[Vehicle], bool]
    effects: tuple[str, ...]
    form: type[forms.Form] = ReasonForm
    danger: bool = False


SECOND_OPERATOR = "Nothing happens until a second operator approves this, under Approvals."
_REVOCATION = (
    "Its LTCs go on this LTCA's CRL, and its unused enrolment token is void.",
    "Its unexpired tickets are revoked. Within seconds, PCAs in every domain revoke the "
    "pseudonyms that they issued for them.",
    "Pseudonyms that have already expired are not listed, so its past stays private.",
)
_FOR_GOOD = "This cannot be undone. To drive again it must be reinstated and enrol anew."

REVOKING = ("replace", "retire", "revoke")
CHANGES = {
    "suspend": Change(
        "Suspend",
        "Suspended",
        lambda vehicle: vehicle.status == _Status.ACTIVE,
        (
            "It gets no more tickets or LTCs.",
            "What it already holds stays valid, so it goes on signing until that runs out.",
            "You can reinstate it at any time.",
        ),
    ),
    "reinstate": Change(
        "Reinstate",
        "Reinstated",
        lambda vehicle: vehicle.status != _Status.ACTIVE,
        (
            "A suspended vehicle gets tickets again at once.",
            "A revoked or retired vehicle must be allowed to enrol again: what was revoked stays "
            "revoked.",
        ),
    ),
    "replace": Change(
        "Replace the unit of",
        "Replaced the unit of",
        lambda vehicle: vehicle.status == _Status.ACTIVE,
        ("The vehicle keeps its status, and all that its old unit holds is revoked.", *_REVOCATION),
        RevocationForm,
        danger=True,
    ),
    "retire": Change(
        "Retire",
        "Retired",
        lambda vehicle: vehicle.status != _Status.RETIRED,
        (*_REVOCATION, "Its record stays, so that a case can still find it.", _FOR_GOOD),
        RevocationForm,
        danger=True,
    ),
    "revoke": Change(
        "Revoke",
        "Revoked",
        lambda vehicle: vehicle.status not in Vehicle.OUT_OF_USE,
        (*_REVOCATION, _FOR_GOOD),
        RevocationForm,
        danger=True,
    ),
    "theft": Change(
        "Report the theft of",
        "Recorded the theft of",
        lambda vehicle: vehicle.status in Vehicle.OUT_OF_USE,
        ("Its unit's key is never certified again, even if the vehicle is reinstated.",),
    ),
    "unflag": Change(
        "Dismiss the flag on",
        "Dismissed the flag on",
        lambda vehicle: vehicle.flagged_at is not None,
        ("Nothing else changes. It is flagged again if its requests go on misbehaving.",),
        forms.Form,
    ),
}


def warn_of_lost_records(request: HttpRequest, local: LocalAuthority) -> None:
    for warning in eviction.warnings(local, clock.now()):
        messages.warning(request, warning)


def standing(vehicle: Vehicle) -> str:
    """When and why a vehicle that is out of use was revoked."""
    when = f" at {moment(vehicle.revoked_at)}" if vehicle.revoked_at else ""
    if vehicle.revocation_source == Vehicle.Source.RA:
        ra = f"the RA {vehicle.revoked_by}" if vehicle.revoked_by else "an RA"
        return (
            f"Evicted{when} for misbehaviour, as ordered by {ra}. Two operators there decided "
            "that in a case, which only the RA can read."
        )
    if vehicle.revocation_source == Vehicle.Source.RESTORE:
        return (
            f"Revoked again{when}, because it had been revoked before this node was restored. "
            "An RA may have ordered that."
        )
    return f"Revoked{when} by {vehicle.revoked_by}: {vehicle.revocation_reason}"


def marked(vehicle: Vehicle) -> str:
    """Its id, with whatever an operator who acts on many must not overlook."""
    marks = [] if vehicle.status == _Status.ACTIVE else [vehicle.status]
    marks += [] if vehicle.kind == ORDINARY else [vehicle.kind]
    marks += ["stolen"] if history.is_stolen(vehicle) else []
    marks += ["by an RA"] if vehicle.revocation_source == Vehicle.Source.RA else []
    return f"{vehicle} ({', '.join(marks)})" if marks else str(vehicle)


def facts_of(request: HttpRequest, vehicles: Iterable[Vehicle]) -> Iterator[str]:
    scope = scope_of(request)
    for vehicle in vehicles:
        stolen = " and reported as stolen" if history.is_stolen(vehicle) else ""
        yield f"{vehicle} is {vehicle.status}{stolen}, in {vehicle.fleet or 'no fleet'}."
        if first := vehicle.ltcs.filter(renews=None).order_by("pk").last():
            yield f"The unit of {vehicle} enrolled with the LTC {first.serial.hex()}."
        for x in history.changes_of(scope.local, vehicle, 1, whole=not scope.fleet):
            what = x.action.removeprefix("vehicle-").replace("-", " ")
            by = f"by {x.actor} at {moment(x.time)} (entry {x.pk})"
            yield f"The last change of {vehicle}: {what}, {by}."


def not_active(vehicle: Vehicle) -> str:
    return "" if vehicle.status == _Status.ACTIVE else f"{vehicle} is {vehicle.status}."


def lapsing(
    local: LocalAuthority,
    vehicles: Sequence[Vehicle],
    but: Collection[Proposal] = (),
    only: str = "",
) -> list[str]:
    """What a change of these vehicles does to the proposals that wait, or those for one action."""
    names = {vehicle.pk: vehicle for vehicle in vehicles}
    return [
        f"The proposal of {each.proposed_by} to {each.get_action_display().lower()} "
        f"{names[each.vehicle_pk]} lapses: {each.reason}"
        for each in proposals.waiting(local, clock.now()).filter(vehicle_pk__in=names)
        if each not in but and only in ("", each.action)
    ]


def supply(local: LocalAuthority, vehicle: Vehicle, now: int) -> str:
    if (since := lifecycle.supplied_from(local, vehicle, now)) <= now:
        return Estimate("The new unit is supplied with pseudonyms as soon as it has enrolled.")
    return Estimate(
        f"The new unit is supplied with pseudonyms from {moment(since)}, when the last ticket "
        "already issued ends: a vehicle never has two identities at once."
    )


def confirm(
    request: HttpRequest,
    local: LocalAuthority,
    name: str,
    vehicles: Sequence[Vehicle],
    back: str,
    hidden: Iterable[tuple[str, object]] = (),
) -> HttpResponse:
    change = CHANGES[name]
    fitting = [vehicle for vehicle in vehicles if change.fits(vehicle)]
    what = _named(fitting or vehicles)

    def apply(fields: Fields) -> HttpResponse:
        with atomic():
            registry.lock_vehicles(fitting)
            waiting = [v for v in fitting if _apply(local, name, v, fields, actor_of(request))]
        changed = [vehicle for vehicle in fitting if vehicle not in waiting]
        said = [f"{change.result} {_named(changed)}."] if changed else []
        if waiting:
            said.append(f"Proposed for {_named(waiting)}. A second operator must approve it.")
        if changed and name in REVOKING:
            warn_of_lost_records(request, local)
        for line in lapses:
            messages.warning(request, line.replace(" lapses: ", " has lapsed: ", 1))
        return done(request, " ".join(said), back)

    effects, button = list(change.effects), change.verb.partition(" ")[0]
    effects += eviction.warnings(local, clock.now()) if name in REVOKING else ()
    action = Proposal.Action(name) if name in Proposal.Action.values else None
    if two := [v for v in fitting if action and proposals.takes_two(local, v, action)]:
        every = len(two) == len(fitting)
        effects.insert(0, SECOND_OPERATOR if every else f"For {_named(two)}: {SECOND_OPERATOR}")
        button = "Propose" if every else button
    lapses = lapsing(local, [v for v in fitting if v not in two]) if action else []
    out_of_use = [marked(v) for v in fitting if v.status in Vehicle.OUT_OF_USE]
    if name == "reinstate" and out_of_use and len(vehicles) > 1:
        effects.append(f"These are not merely suspended: {', '.join(out_of_use)}.")
    if len(vehicles) == 1 and vehicles[0].status in Vehicle.OUT_OF_USE:
        lead = standing(vehicles[0])
    else:
        left = len(vehicles) - len(fitting)
        lead = f"Left out, since this does not apply: {amount(left, 'vehicle')}." if left else ""
    return ask(
        request,
        f"{change.verb} {what}?",
        button,
        apply,
        back=back,
        form=change.form(*submitted(request)),
        effects=effects + lapses,
        facts=facts_of(request, vehicles),
        obstacle=""
        if fitting
        else f"This does not apply to {marked(vehicles[0]) if len(vehicles) == 1 else what} now.",
        hidden=hidden,
        danger=change.danger,
        lead=lead,
        subjects=list(map(marked, fitting)) if len(vehicles) > 1 else (),
    )


def confirm_move(
    request: HttpRequest,
    local: LocalAuthority,
    vehicles: Sequence[Vehicle],
    back: str,
    hidden: Iterable[tuple[str, object]] = (),
) -> HttpResponse:
    def move(fields: Fields) -> HttpResponse:
        with atomic():
            registry.lock_vehicles(vehicles)
            for vehicle in vehicles:
                registry.move(local, vehicle, fields["fleet"], actor_of(request), clock.now())
        return done(request, f"Moved {_named(vehicles)} to {fields['fleet'] or 'no fleet'}.", back)

    return ask(
        request,
        f"Move {_named(vehicles)} to another fleet?",
        "Move",
        move,
        back=back,
        form=MoveForm(request, local, vehicles[0].fleet_id),
        effects=(
            "Operators and service tokens that are limited to its old fleet no longer see it, and "
            "those of the new one do.",
            "Its unit, its credentials and any unused enrolment token stay valid.",
        ),
        facts=facts_of(request, vehicles),
        hidden=hidden,
        subjects=list(map(marked, vehicles)) if len(vehicles) > 1 else (),
    )


def _apply(
    local: LocalAuthority, name: str, vehicle: Vehicle, fields: Fields, actor: str
) -> Proposal | None:
    by = actor, clock.now()
    if name == "unflag":
        flags.clear_flag(local, vehicle, *by)
    elif name == "suspend":
        registry.suspend(local, vehicle, fields["reason"], *by)
    elif name == "theft":
        # It may have been reinstated meanwhile, and is then revoked as any stolen vehicle is.
        revoke = Proposal.Action.REVOKE
        return proposals.do_or_propose(local, vehicle, revoke, fields["reason"], *by, stolen=True)
    else:
        action, stolen = Proposal.Action(name), fields.get("stolen", False)
        return proposals.do_or_propose(local, vehicle, action, fields["reason"], *by, stolen)
    return None


def _named(vehicles: Sequence[Vehicle]) -> str:
    return str(vehicles[0]) if len(vehicles) == 1 else amount(len(vehicles), "vehicle")
