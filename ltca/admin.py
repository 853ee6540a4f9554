"""The domain's policy and periods: editing them, and what a change would mean."""

from itertools import pairwise
from urllib.parse import urlencode

import msgspec
from django import forms
from django.http import HttpRequest, HttpResponse

from authority import clock
from authority.console import shown
from authority.console.access import actor_of
from authority.console.forms import Fields, ask, done, sentence
from authority.console.site import render, site, url
from authority.console.wording import amount, exact_duration, moment
from authority.issuance import domains
from authority.issuance.policy_wording import period_settings, policy_differences, policy_settings
from authority.models import Domain, OperatorRole
from authority.node import LocalAuthority
from authority.storage.transactions import atomic
from vpki.errors import Refusal
from vpki.period import DAY
from vpki.policy import Policy, policy_at

_KINDS = (
    ("P3", "P3: fixed intervals, the same for every vehicle"),
    ("P2", "P2: an interval from the moment of asking"),
    ("P1", "P1: one request for the whole trip"),
)


def meaning(policy: Policy) -> str:
    """What the policy does for privacy and to load, in a sentence."""
    lifetime, interval = policy.pseudonym_lifetime, policy.refill_interval
    pseudonyms = f"{3600 / lifetime:,.4g} pseudonyms"
    chained = "An observer can chain a vehicle's pseudonyms by their start times"
    if policy.kind == "P1":
        return (
            f"{chained}, and the PCA can link a whole trip; a vehicle makes about one refill a "
            f"trip, and uses {pseudonyms} an hour."
        )
    load = f"an hour's driving takes {3600 / interval:,.4g} refills and {pseudonyms}"
    linked = f"the PCA can link at most {exact_duration(interval)} of a trip"
    if policy.kind == "P2":
        return f"{chained}, and {linked}; {load}."
    if interval == lifetime:
        linked = "not even the PCA can link two of them"
    return (
        f"All vehicles change pseudonym together every {lifetime:,} s, so timing "
        f"tells an observer nothing, and {linked}; {load}."
    )


def _seconds(label: str, help_text: str = "", required: bool = True) -> forms.IntegerField:
    return forms.IntegerField(
        label=f"{label}, in seconds", min_value=1, help_text=help_text, required=required
    )


def _days(label: str, help_text: str) -> forms.IntegerField:
    return forms.IntegerField(
        label=f"{label}, in days", min_value=1, max_value=30 * 365, help_text=help_text
    )


class PolicyForm(forms.Form):
    kind = forms.ChoiceField(label="Policy", choices=_KINDS, widget=forms.RadioSelect)
    refill_interval = _seconds("Refill interval Γ", "Under P3 it must divide a day.")
    pseudonym_lifetime = _seconds("Pseudonym lifetime τ", "Under P3 it must divide Γ.")
    shortest = _seconds("Shortest lifetime", "P1 only, to let vehicles choose τ.", False)
    longest = _seconds("Longest lifetime", "P1 only, to let vehicles choose τ.", False)
    max_ticket_lifetime = _seconds("Longest ticket")
    max_advance = _seconds("Furthest start of a ticket")
    resolution_days = _days("Resolution period", "How long a pseudonym can be resolved.")
    ltc_days = _days("LTC lifetime", "For LTCs issued from now on.")

    def clean(self) -> Fields:
        fields = self.cleaned_data
        if self.errors:
            return fields
        bounds = fields["shortest"], fields["longest"]
        if any(bounds) and not all(bounds):
            raise forms.ValidationError("Give both the shortest and the longest lifetime, or none.")
        chosen = {name: fields[name] for name in Policy.__struct_fields__ if name in fields}
        try:
            policy = Policy(**chosen, lifetime_bounds=bounds if all(bounds) else None)
        except Refusal as refusal:
            raise forms.ValidationError(sentence(refusal)) from refusal
        return {**fields, "policy": policy}


def _stored(domain: Domain) -> Fields:
    latest = domain.schedule()[-1].policy
    shortest, longest = latest.lifetime_bounds or (None, None)
    return {
        **msgspec.structs.asdict(latest),
        "shortest": shortest,
        "longest": longest,
        "resolution_days": domain.resolution_period // DAY,
        "ltc_days": domain.ltc_lifetime // DAY,
    }


def _facts(domain: Domain) -> list[str]:
    latest = domain.schedule()[-1]
    settings = policy_settings(latest.policy)
    settings |= period_settings(domain.resolution_period, domain.ltc_lifetime)
    return [f"{name}: {value}" for name, value in settings.items()]


@site.page("policy/", OperatorRole.LTCA_OPERATOR, menu=(40, "Policy"))
def policy_page(request: HttpRequest, local: LocalAuthority) -> HttpResponse:
    """The review and its Back link carry only what was edited. The rest is as it is stored now."""
    domain, now = domains.find_domain(local.record.domain_name), clock.now()
    stored, confirming = _stored(domain), "confirmed" in request.POST
    data = (request.POST or request.GET).copy()
    if confirming:
        data.pop(shown.FIELD, None)  # that of the review
    if edited := data.keys() & PolicyForm.base_fields:
        for name in PolicyForm.base_fields.keys() - edited:
            data[name] = str(stored[name] or "")
    form = PolicyForm(data if edited else None, initial=stored)
    if shown.unchanged(form, ()) and request.POST and form.is_valid():
        if form.has_changed():
            return _confirm(request, local, domain, form)
        form.add_error(None, "Nothing is different from the present settings.")
    schedule = domain.schedule()
    current = policy_at(schedule, now)
    coming = [
        (change, policy_differences(before.policy, change.policy), meaning(change.policy))
        for before, change in pairwise(schedule)
        if change.since > now
    ]
    return render(
        request,
        "policy",
        f"Policy of {domain}",
        form=form,
        current=current,
        settings=policy_settings(current),
        meaning=meaning(current),
        coming=coming,
    )


def _confirm(
    request: HttpRequest, local: LocalAuthority, domain: Domain, form: PolicyForm
) -> HttpResponse:
    fields, page, now = form.cleaned_data, url("policy_page", local), clock.now()
    policy: Policy = fields["policy"]
    new_policy = policy != domain.schedule()[-1].policy
    resolution, ltc = (
        fields[name] * DAY if name in form.changed_data else None
        for name in ("resolution_days", "ltc_days")
    )

    @atomic()
    def apply(_: Fields) -> HttpResponse:
        by, message = (actor_of(request), now), "The periods are changed."
        if resolution or ltc:
            domains.change_periods(domain, *by, resolution, ltc)
        if new_policy:
            since = domains.change_policy(domain, policy, *by)
            message = f"The new policy takes effect at {moment(since)}."
        return done(request, message, page)

    effects = []
    if new_policy:
        since = domains.policy_change_time(domain, policy, now)
        effects += [
            f"The policy becomes {policy}. {meaning(policy)}",
            *domains.policy_effects(domain, policy, now),
            shown.Estimate(
                f"If you confirm now, it takes effect at {moment(since)}: the first interval "
                f"boundary by which every vehicle has heard of it and every ticket already issued "
                f"has ended. Tickets issued before you confirm can make it later."
            ),
        ]
    shortened = bool(resolution and resolution < domain.resolution_period)
    if resolution:
        loss = " Older ones are deleted within the hour, here and at the PCAs, for good."
        were = amount(domain.resolution_period // DAY, "day")
        effects.append(
            f"Records are kept for {amount(resolution // DAY, 'day')}, in place of {were}."
            f"{loss * shortened}"
        )
    if ltc:
        limits, were = (
            domains.ltc_limits(domain, ltc, now),
            amount(domain.ltc_lifetime // DAY, "day"),
        )
        most = "at most " if limits else ""
        effects.append(f"New LTCs last {most}{amount(ltc // DAY, 'day')}, in place of {were}.")
        effects += map(shown.Estimate, limits)
    edits = [(name, form.data[name]) for name in form.changed_data]
    return ask(
        request,
        f"Change the policy of {domain}?",
        "Confirm",
        apply,
        back=f"{page}?{urlencode(edits)}",
        form=forms.Form(request.POST if "confirmed" in request.POST else None),
        effects=effects,
        facts=_facts(domain),
        hidden=[("confirmed", 1), *edits],
        danger=shortened,
    )
