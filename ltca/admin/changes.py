"""What an operator can do to vehicles. One vehicle and a selection get the same confirmation."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from django import forms
from django.db import transaction
from django.http import HttpRequest, HttpResponse

from authority import clock
from authority.console.access import actor_of
from authority.console.forms import Fields, ReasonForm, ask, done, submitted
from authority.console.wording import amount
from authority.models import Reason
from authority.node import Host
from ltca.eviction import evict
from vehicles import flags, registry
from vehicles.models import Vehicle
from vpki.errors import Code, Refusal

_Status = Vehicle.Status


class RevocationForm(ReasonForm):
    stolen = forms.BooleanField(
        label="The unit or its key is stolen",
        required=False,
        help_text="The CRL then gives key compromise as the reason.",
    )


@dataclass(frozen=True, slots=True)
class Change:
    verb: str
    result: str
    fits: Callable[[Vehicle], bool]
    apply: Callable[[Host, Vehicle, Fields, str, int], object]
    effects: tuple[str, ...]
    form: type[forms.Form] = ReasonForm
    danger: bool = False


def _revoke(host: Host, vehicle: Vehicle, fields: Fields, actor: str, now: int) -> None:
    code = Reason.KEY_COMPROMISE if fields["stolen"] else Reason.PRIVILEGE_WITHDRAWN
    evict(host, vehicle, fields["reason"], actor, now, code)


CHANGES = {
    "suspend": Change(
        "Suspend",
        "Suspended",
        lambda vehicle: vehicle.status == _Status.ACTIVE,
        lambda host, vehicle, fields, *by: registry.suspend(host, vehicle, fields["reason"], *by),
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
        lambda host, vehicle, fields, *by: registry.reinstate(host, vehicle, fields["reason"], *by),
        (
            "A suspended vehicle gets tickets again at once.",
            "A revoked vehicle must be allowed to enrol again: what was revoked stays revoked.",
        ),
    ),
    "revoke": Change(
        "Revoke",
        "Revoked",
        lambda vehicle: vehicle.status != _Status.REVOKED,
        _revoke,
        (
            "Its LTCs go on this LTCA's CRL, and its unused enrolment token is void.",
            "Its unexpired tickets are revoked. Within seconds, PCAs in every domain revoke the "
            "pseudonyms that they issued for them.",
            "Pseudonyms that have already expired are not listed, so its past stays private.",
            "This cannot be undone. To drive again it must be reinstated and enrol anew.",
        ),
        RevocationForm,
        danger=True,
    ),
    "unflag": Change(
        "Dismiss the flag on",
        "Dismissed the flag on",
        lambda vehicle: vehicle.flagged_at is not None,
        lambda host, vehicle, _, *by: flags.clear_flag(host, vehicle, *by),
        ("Nothing else changes. It is flagged again if its requests go on misbehaving.",),
        forms.Form,
    ),
}


def confirm(
    request: HttpRequest,
    host: Host,
    change: Change,
    vehicles: Sequence[Vehicle],
    back: str,
    hidden: Iterable[tuple[str, object]] = (),
) -> HttpResponse:
    fitting = [vehicle for vehicle in vehicles if change.fits(vehicle)]
    named = fitting or vehicles
    what = str(named[0]) if len(named) == 1 else amount(len(named), "vehicle")

    def apply(fields: Fields) -> HttpResponse:
        if not fitting:
            raise Refusal(Code.CONFLICT, f"this does not apply to {what} now")
        with transaction.atomic():
            registry.lock_vehicles(fitting)
            for vehicle in fitting:
                change.apply(host, vehicle, fields, actor_of(request), clock.now())
        return done(request, f"{change.result} {what}.", back)

    left = len(vehicles) - len(fitting)
    return ask(
        request,
        f"{change.verb} {what}?",
        change.verb.partition(" ")[0],
        apply,
        back=back,
        form=change.form(*submitted(request)),
        effects=change.effects,
        hidden=hidden,
        danger=change.danger,
        lead=f"Left out, since this does not apply: {amount(left, 'vehicle')}." if left else "",
        subjects=fitting if len(vehicles) > 1 else (),
    )
