"""The second operator's pages."""

from collections.abc import Iterable, Iterator
from itertools import islice

from django import forms
from django.contrib import messages
from django.db.models import QuerySet
from django.http import HttpRequest, HttpResponse, HttpResponseRedirect

from authority import clock
from authority.console.access import Access, access_of, actor_of
from authority.console.forms import Fields, ReasonForm, ask, done, submitted
from authority.console.shown import Estimate
from authority.console.site import Notice, render, site, url
from authority.console.wording import amount, moment
from authority.issuance import domains
from authority.models import OperatorRole
from authority.node import LocalAuthority
from authority.storage.paging import in_key_order
from authority.storage.transactions import atomic
from ltca.kinds import Assignment, says_more
from vehicles import proposals, registry
from vehicles.admin.changes import (
    CHANGES,
    REVOKING,
    facts_of,
    lapsing,
    standing,
    supply,
    warn_of_lost_records,
)
from vehicles.admin.importing import scope_of
from vehicles.models import Proposal, Vehicle
from vehicles.scope import Scope

_SHOWN = 100
Row = tuple[Proposal, Vehicle]


def _within(scope: Scope, waiting: QuerySet[Proposal]) -> list[Row]:
    rows, rest = list[Row](), in_key_order(waiting)
    while len(rows) < _SHOWN and (part := list(islice(rest, 5 * _SHOWN))):
        vehicles = scope.vehicles().in_bulk([each.vehicle_pk for each in part])
        rows += [(each, vehicles[each.vehicle_pk]) for each in part if each.vehicle_pk in vehicles]
    return rows[:_SHOWN]


@site.page("approvals/", OperatorRole.LTCA_OPERATOR, menu=(14, "Approvals"), for_fleets=True)
def approval_list(request: HttpRequest, local: LocalAuthority) -> HttpResponse:
    scope = scope_of(request)
    return render(
        request,
        "approvals",
        "Approvals",
        rows=_within(scope, proposals.waiting(local, clock.now())),
        shown=_SHOWN,
        lifetime=proposals.LIFETIME,
        takes_two=domains.find_domain(local.record.domain_name).revocation_takes_two,
        whole=not scope.fleet,
    )


@site.page("approvals/approve/", OperatorRole.LTCA_OPERATOR, for_fleets=True)
def approval_approve(request: HttpRequest, local: LocalAuthority) -> HttpResponse:
    return _decide(request, local, approving=True)


@site.page("approvals/reject/", OperatorRole.LTCA_OPERATOR, for_fleets=True)
def approval_reject(request: HttpRequest, local: LocalAuthority) -> HttpResponse:
    return _decide(request, local, approving=False)


def _decide(request: HttpRequest, local: LocalAuthority, *, approving: bool) -> HttpResponse:
    keys = [
        k for k in request.GET.getlist("proposal") if k.isascii() and k.isdecimal() and len(k) < 19
    ]
    now, back = clock.now(), url("approval_list", local)
    rows = _within(scope_of(request), proposals.waiting(local, now).filter(pk__in=keys))
    if not rows:
        messages.warning(request, "Tick a proposal that is still waiting.")
        return HttpResponseRedirect(back)
    verb, what = "Approve" if approving else "Reject", amount(len(rows), "proposal")

    def decide(fields: Fields) -> HttpResponse:
        with atomic():
            registry.lock_vehicles(vehicle for _, vehicle in rows)
            for proposal, _ in rows:
                if approving:
                    proposals.approve(local, proposal, access_of(request).user, now)
                else:
                    proposals.reject(local, proposal, fields["reason"], actor_of(request), now)
        if approving and any(proposal.action in REVOKING for proposal, _ in rows):
            warn_of_lost_records(request, local)
        onward = url("vehicle_detail", local, rows[0][1].pk) if len(rows) == 1 else back
        return done(request, f"{'Approved' if approving else 'Rejected'} {what}.", onward)

    return ask(
        request,
        f"{verb} {what}?",
        verb,
        decide,
        back=back,
        form=(forms.Form if approving else ReasonForm)(*submitted(request)),
        lead="\n".join(map(_summary, rows)),
        effects=[*_effects(local, rows, now)] if approving else ["The vehicle stays as it is."],
        facts=facts_of(request, [vehicle for _, vehicle in rows]),
        danger=approving and any(proposal.action in REVOKING for proposal, _ in rows),
    )


def _summary(row: Row) -> str:
    proposal, vehicle = row
    stolen = ", as stolen" if proposal.stolen else ""
    by = f"Proposed by {proposal.proposed_by} at {moment(proposal.proposed_at)}"
    return f"{proposal.get_action_display()} {vehicle}{stolen}. {by}: {proposal.reason}"


def _effects(local: LocalAuthority, rows: list[Row], now: int) -> Iterable[str]:
    others = [row for row in rows if row[0].action != Proposal.Action.KIND]
    effects = [effect for proposal, _ in others for effect in CHANGES[proposal.action].effects]
    for proposal, vehicle in rows:
        if proposal.action == Proposal.Action.REPLACE:
            then = "Give it a token afterwards."
            if vehicle.status == Vehicle.Status.SUSPENDED:
                then = "Reinstate it afterwards, and give it a token."
            effects.append(Estimate(f"{vehicle}: {supply(local, vehicle, now)} {then}"))
        elif proposal.action == Proposal.Action.REINSTATE:
            effects.insert(0, f"{vehicle}: {standing(vehicle)}")
        elif proposal.action == Proposal.Action.KIND:
            old, new = Assignment.of(vehicle), Assignment.stored(proposal.kind, proposal.region)
            revoked = " The pseudonyms that it holds are revoked." * says_more(local, old, new)
            effects.append(f"{vehicle} is {old}, and becomes {new}.{revoked}")
    effects += lapsing(local, [vehicle for _, vehicle in others], [each for each, _ in rows])
    return dict.fromkeys(effects)


@site.page("approvals/require-two/", OperatorRole.LTCA_OPERATOR)
def approval_rule(request: HttpRequest, local: LocalAuthority) -> HttpResponse:
    domain, back = domains.find_domain(local.record.domain_name), url("approval_list", local)

    def require(_: Fields) -> HttpResponse:
        domains.set_revocation_operators(domain, 2, actor_of(request), clock.now())
        return done(request, "A revocation now takes two operators.", back)

    effects = (
        "Revoking or retiring a vehicle, replacing its unit, or widening its kind or region, waits "
        "until another operator approves it: in the console, the API and the commands.",
        "No one operator can then find a named car on the air by revoking it and comparing CRLs.",
        "Suspending, and an RA's commands, still act at once.",
        f"Only the shell lifts this: secmace set_policy {domain} --revocation-operators 1",
    )
    title = f"Require two operators for a revocation in {domain}?"
    return ask(
        request,
        title,
        "Require two",
        require,
        back=back,
        effects=effects,
        obstacle="A revocation already takes two operators." * domain.revocation_takes_two,
    )


@site.watch
def waiting_proposals(access: Access, local: LocalAuthority, now: int) -> Iterator[Notice]:
    if access.holds(local, OperatorRole.LTCA_OPERATOR) and (
        number := len(proposals.waiting(local, now).values("pk")[:_SHOWN])
    ):
        more = " or more" if number == _SHOWN else ""
        text = f"{local.name} has {amount(number, 'change')}{more} waiting for a second operator."
        yield Notice("warning", text, url("approval_list", local), "Review")
