"""What has been done to a vehicle, by whom, and what it was before."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import takewhile

from authority import audit
from authority.models import AuditEntry
from authority.node import LocalAuthority
from vehicles.models import CompromisedKey, DescriptionChange, Proposal, Vehicle

_EDITED, _MOVED = "vehicle-edited", "vehicle-moved"
_ACTIONS = (
    *("vehicle-suspended", "vehicle-reinstated", "vehicle-revoked", "vehicle-retired", _EDITED),
    *(_MOVED, "unit-replaced", "change-proposed", "change-rejected", "change-lapsed"),
    *("key-compromised", "token-issued", "enrolment-allowed", "flag-cleared", "kind-changed"),
)


@dataclass(frozen=True, slots=True)
class Difference:
    """Between what a vehicle is and what it is to be. A fleet's name is "" for none."""

    pk: int
    identifier: str
    old_description: str
    description: str
    old_fleet: str
    fleet: str
    old_kind: str = ""  # with its region; both are empty if that stays
    kind: str = ""


def record_edits(
    local: LocalAuthority, differences: Sequence[Difference], actor: str, now: int
) -> None:
    edits = [each for each in differences if each.description != each.old_description]
    events = [(_EDITED, each.identifier, "its description") for each in edits]
    events += [
        (_MOVED, x.identifier, audit.change(x.old_fleet or "no fleet", x.fleet or "no fleet"))
        for x in differences
        if x.fleet != x.old_fleet
    ]
    if events:
        first = audit.record_all(local.name, actor, events, now)
        texts = (
            DescriptionChange(
                entry=number,
                authority_id=local.pk,
                time=now,
                old=each.old_description,
                new=each.description,
            )
            for number, each in enumerate(edits, first)
        )
        DescriptionChange.objects.bulk_create(texts, batch_size=1000)


def record_change(
    local: LocalAuthority,
    vehicle: Vehicle,
    actor: str,
    action: str,
    detail: str,
    now: int,
    lapsing: str | None = None,
) -> None:
    """With the proposals that lapse by it: all, or those for the action `lapsing`."""
    lapsed = [
        (
            "change-lapsed",
            vehicle.identifier,
            f"{x.action}, proposed by {x.proposed_by}: {x.reason}",
        )
        for x in lapse_proposals(vehicle, lapsing)
    ]
    audit.record_all(local.name, actor, [*lapsed, (action, vehicle.identifier, detail)], now)


def lapse_proposals(vehicle: Vehicle, action: str | None = None) -> list[Proposal]:
    """What was proposed before a change was proposed without knowing of it."""
    waiting = Proposal.objects.filter(vehicle_pk=vehicle.pk, state=Proposal.State.WAITING)
    waiting = waiting.filter(action=action) if action else waiting
    if lapsed := list(waiting):
        waiting.update(state=Proposal.State.LAPSED)
    return lapsed


def changes_of(
    local: LocalAuthority, vehicle: Vehicle, most: int, *, whole: bool
) -> list[AuditEntry]:
    """Newest first. Unless `whole`, it ends at the last move, which names another fleet."""
    own = AuditEntry.objects.filter(
        authority=local.name, action__in=_ACTIONS, subject=vehicle.identifier
    )
    entries = list(takewhile(lambda x: whole or x.action != _MOVED, own.order_by("-pk")[:most]))
    texts = DescriptionChange.objects.in_bulk([x.pk for x in entries if x.action == _EDITED])
    for entry in entries:
        if text := texts.get(entry.pk):
            entry.detail = audit.change(*(each and f"“{each}”" for each in (text.old, text.new)))
    return entries


def is_stolen(vehicle: Vehicle) -> bool:
    """Whether the key of its last unit was reported as stolen."""
    key = vehicle.ltcs.order_by("pk").values_list("public_key", flat=True).last()
    barred = CompromisedKey.objects.filter(authority_id=vehicle.authority_id)
    return key is not None and barred.filter(public_key=key).exists()
