"""How an authority guards its API: the puzzle, who may ask for status, and bound tickets."""

from collections.abc import Iterator

from django import forms
from django.http import HttpRequest, HttpResponse

from authority import clock
from authority.admission import puzzle_mode
from authority.console.access import Access, actor_of
from authority.console.forms import Fields, ask, done, submitted
from authority.console.notices import MANAGERS
from authority.console.shown import Estimate
from authority.console.site import Notice, site, url
from authority.federation import peer_trust
from authority.issuance import bound_tickets
from authority.models import Authority
from authority.node import LocalAuthority
from authority.storage.transactions import atomic
from vpki.x509.identity import Role

_MODES = (
    (puzzle_mode.Mode.AUTO.value, "Automatic: only while a flood of requests is being refused"),
    (puzzle_mode.Mode.ON.value, "On: always"),
    (puzzle_mode.Mode.OFF.value, "Off: never, even in a flood"),
)


class ProtectionForm(forms.Form):
    puzzle_mode = forms.ChoiceField(
        label="Puzzle",
        choices=_MODES,
        widget=forms.RadioSelect,
        help_text="Callers must first make a few round trips, which slows each of them down.",
    )
    status_needs_pseudonym = forms.BooleanField(
        label="Give CRLs and OCSP answers only to callers with a valid pseudonym",
        required=False,
        help_text="Roadside units and tools without a pseudonym can then not check status.",
    )
    needs_bound_tickets = forms.BooleanField(
        label="Refuse tickets that do not commit to the keys that they buy", required=False
    )


@site.page("protection/", *MANAGERS, menu=(70, "Protection"))
def protection(request: HttpRequest, local: LocalAuthority) -> HttpResponse:
    record = Authority.objects.get(pk=local.pk)
    initial = {name: getattr(record, name) for name in ProtectionForm.base_fields}
    form = ProtectionForm(*submitted(request), initial=initial)
    if local.role is not Role.PCA:
        del form.fields["status_needs_pseudonym"]
    if local.role is Role.RA:
        del form.fields["needs_bound_tickets"]
    else:
        form.fields["needs_bound_tickets"].help_text = bound_tickets.EFFECTS[local.role]

    @atomic()
    def save(fields: Fields) -> HttpResponse:
        by = actor_of(request), clock.now()
        if "puzzle_mode" in form.changed_data:
            puzzle_mode.set_mode(local, fields["puzzle_mode"], *by)
        if "status_needs_pseudonym" in form.changed_data:
            peer_trust.require_pseudonym_for_status(local, fields["status_needs_pseudonym"], *by)
        if "needs_bound_tickets" in form.changed_data:
            bound_tickets.require(local, fields["needs_bound_tickets"], *by)
        return done(request, "Saved.", url("protection", local))

    state = "is" if puzzle_mode.is_on(record, clock.now()) else "is not"
    lead = Estimate(f"{local.name} {state} asking for the puzzle now.")
    return ask(request, "Protection", "Save", save, back=url("index"), form=form, lead=lead)


@site.watch
def floods(access: Access, local: LocalAuthority, now: int) -> Iterator[Notice]:
    record = Authority.objects.get(pk=local.pk)
    link = url("protection", local) if access.holds(local, *MANAGERS) else ""
    if record.puzzle_mode == puzzle_mode.Mode.ON:
        yield Notice(
            "info", f"{local.name} is set to ask every caller for the puzzle.", link, "Change"
        )
    elif puzzle_mode.is_on(record, now):
        text = f"{local.name} is being flooded, and asks every caller for the puzzle."
        yield Notice("warning", text, link, "See protection")
