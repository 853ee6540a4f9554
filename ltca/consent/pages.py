"""The console's pages for the rules, and for the requests that wait."""

from collections.abc import Callable, Iterator

from django import forms
from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404

from authority import clock
from authority.console.access import Access, access_of, actor_of
from authority.console.forms import Fields, ReasonForm, ask, done, submitted
from authority.console.site import Notice, render, site, url
from authority.console.wording import amount
from authority.issuance import domains
from authority.models import OperatorRole
from authority.node import LocalAuthority
from ltca.consent import requests, rules
from ltca.models import RaRequest

_OPERATOR = OperatorRole.LTCA_OPERATOR
_SHOWN = 200
_EFFECTS = {
    RaRequest.Kind.IDENTITY: "The RA learns which vehicle this is. That cannot be taken back.",
    RaRequest.Kind.EVICTION: "The vehicle, its LTCs and its tickets are revoked. It is not named.",
}


def _cap(what: str) -> forms.IntegerField:
    return forms.IntegerField(
        label=f"{what} for each RA in 24 hours",
        help_text="More wait for an operator here. Leave it empty for no cap.",
        min_value=0,
        max_value=rules.MOST_A_DAY,
        required=False,
    )


class RulesForm(forms.Form):
    identify = forms.BooleanField(label="Give no identity without an operator here", required=False)
    identifications = _cap("Identifications")
    evictions = _cap("Evictions")
    lapse = forms.IntegerField(
        label="A request lapses after, in hours", min_value=1, max_value=rules.LONGEST_LAPSE // 3600
    )


@site.page("consent/", _OPERATOR, menu=(15, "Consent"))
def consent_list(request: HttpRequest, local: LocalAuthority) -> HttpResponse:
    in_force, proposal = rules.in_force(local), rules.proposed(local, clock.now())
    waiting = requests.waiting(local, clock.now())[:_SHOWN]
    return render(
        request,
        "consent",
        "Consent",
        rules=rules.describe(in_force),
        uncapped=in_force.evictions is None,
        proposal=proposal,
        proposed=proposal and rules.describe(proposal.rules),
        rows=[(each, each.asked_at + in_force.lapse) for each in waiting],
        shown=_SHOWN,
    )


@site.page("consent/rules/", _OPERATOR)
def consent_rules(request: HttpRequest, local: LocalAuthority) -> HttpResponse:
    old, back = rules.in_force(local), url("consent_list", local)
    initial = {name: getattr(old, name) for name in RulesForm.base_fields}
    form = RulesForm(*submitted(request), initial=initial | {"lapse": old.lapse // 3600})

    def save(fields: Fields) -> HttpResponse:
        fields = fields | {"lapse": fields["lapse"] * 3600}
        changes = {name: fields[name] for name in form.changed_data}
        said = rules.change(local, actor_of(request), clock.now(), **changes)
        return done(request, said or "Nothing is different.", back)

    two = domains.find_domain(local.record.domain_name).revocation_takes_two
    looser = "waits for a second operator" if two else "does too: this domain asks for no second"
    effects = [f"What is stricter holds at once. What is looser {looser}."]
    effects.append("A shorter time also makes requests lapse that already wait.")
    if proposal := rules.proposed(local, clock.now()):
        effects.append(f"A change takes the place of what {proposal.by} has proposed.")
    return ask(request, "Rules for RAs", "Save", save, back=back, form=form, effects=effects)


@site.page("consent/rules/approve/", _OPERATOR)
def consent_rules_approve(request: HttpRequest, local: LocalAuthority) -> HttpResponse:
    def approve(shown: rules.Proposed | None) -> None:
        rules.approve(local, access_of(request).user, shown, clock.now())

    return _decide_rules(request, local, "Approve", approve)


@site.page("consent/rules/reject/", _OPERATOR)
def consent_rules_reject(request: HttpRequest, local: LocalAuthority) -> HttpResponse:
    def reject(_: rules.Proposed | None) -> None:
        rules.reject(local, actor_of(request), clock.now())

    return _decide_rules(request, local, "Reject", reject)


def _decide_rules(
    request: HttpRequest,
    local: LocalAuthority,
    verb: str,
    act: Callable[[rules.Proposed | None], None],
) -> HttpResponse:
    proposal, back = rules.proposed(local, clock.now()), url("consent_list", local)

    def apply(_: Fields) -> HttpResponse:
        act(proposal)
        return done(request, " ".join(rules.describe(rules.in_force(local))), back)

    return ask(
        request,
        f"{verb} the looser rules?",
        verb,
        apply,
        back=back,
        lead=f"{proposal.by} has proposed these:" if proposal else "",
        subjects=[
            *rules.describe(proposal.rules),
            *rules.replaced(rules.in_force(local), proposal.rules),
        ]
        if proposal
        else (),
        obstacle="" if proposal else "No change of the rules waits.",
        danger=verb == "Approve",
    )


@site.page("consent/<int:pk>/agree/", _OPERATOR)
def consent_agree(request: HttpRequest, local: LocalAuthority, pk: int) -> HttpResponse:
    return _decide(request, local, pk, agrees=True)


@site.page("consent/<int:pk>/refuse/", _OPERATOR)
def consent_refuse(request: HttpRequest, local: LocalAuthority, pk: int) -> HttpResponse:
    return _decide(request, local, pk, agrees=False)


def _decide(request: HttpRequest, local: LocalAuthority, pk: int, *, agrees: bool) -> HttpResponse:
    asked = get_object_or_404(RaRequest, authority_id=local.pk, pk=pk)
    verb, back = "Agree" if agrees else "Refuse", url("consent_list", local)

    def apply(fields: Fields) -> HttpResponse:
        requests.decide(local, access_of(request).user, pk, agrees, fields["reason"], clock.now())
        return done(request, f"{asked.ra_name} learns of it within a minute.", back)

    is_open = requests.waiting(local, clock.now()).filter(pk=pk).exists()
    refusing = "The RA is told your reason. It can ask again only in a new case."
    return ask(
        request,
        f"{verb}? {asked}",
        verb,
        apply,
        back=back,
        form=ReasonForm(*submitted(request)),
        lead=f"Its reason: {asked.why}",
        effects=[_EFFECTS[RaRequest.Kind(asked.kind)] if agrees else refusing],
        obstacle="" if is_open else "It has been decided, or has lapsed.",
        danger=agrees,
    )


@site.watch
def waiting_requests(access: Access, local: LocalAuthority, now: int) -> Iterator[Notice]:
    if not access.holds(local, _OPERATOR):
        return
    link = url("consent_list", local)
    if number := len(requests.waiting(local, now).values("pk")[:_SHOWN]):
        some = amount(number, "request") + " or more" * (number == _SHOWN)
        text = f"{local.name} has {some} from RAs waiting for consent."
        yield Notice("warning", text, link, "Review")
    if rules.proposed(local, now):
        text = f"Looser rules for RAs wait for a second operator of {local.name}."
        yield Notice("warning", text, link, "Review")
