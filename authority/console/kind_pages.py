"""Defining an authority's kinds of station, and whose it takes."""

from django import forms
from django.http import Http404, HttpRequest, HttpResponse

from authority import clock
from authority.console.access import actor_of
from authority.console.forms import Fields, ask, done, submitted
from authority.console.site import render, site, url
from authority.issuance import kind_wording, kinds
from authority.models import Authority, OperatorRole
from authority.node import LocalAuthority
from vpki.errors import Code, Refusal
from vpki.kinds.presets import PRESETS, kind_name, make_kind
from vpki.kinds.services import SERVICES, show_permissions
from vpki.profile import MOST_DAYS, ORDINARY, StationKind
from vpki.x509.identity import Role

_ROLES = (OperatorRole.LTCA_OPERATOR, OperatorRole.PCA_OPERATOR)


class KindForm(forms.Form):
    name = forms.CharField(max_length=32, help_text=f"The presets are {', '.join(PRESETS)}.")
    permissions = forms.CharField(
        required=False,
        max_length=4000,
        widget=forms.Textarea({"rows": 4, "class": "mono"}),
        help_text="Services with their roles, such as cam:emergency+right-of-way denm srem. "
        "Leave it empty for those of the preset.",
    )
    days = forms.IntegerField(
        label="Days that a public station's certificate lasts",
        required=False,
        min_value=0,
        max_value=MOST_DAYS,
        help_text="0 makes the kind private, with pseudonyms. Leave it empty for the preset's.",
    )


def _record(local: LocalAuthority) -> Authority:
    return Authority.objects.get(pk=local.pk)


def _known(authority: Authority, name: str) -> StationKind:
    if (kind := authority.wanted_profile.kind(name)) is None:
        raise Http404
    return kind


def _facts(authority: Authority) -> list[str]:
    own = [f"{kind.name}: {kinds.describe(kind)}" for kind in authority.station_kinds]
    return [
        *own,
        f"{authority} is {'closed' if authority.closed else 'open'} to ordinary stations.",
    ]


@site.page("kinds/", *_ROLES, menu=(45, "Kinds"))
def kind_list(request: HttpRequest, local: LocalAuthority) -> HttpResponse:
    authority = _record(local)
    rows = [
        (kind, show_permissions(kind.permissions), kind_wording.state(authority, kind.name))
        for kind in kind_wording.listed(authority)
    ]
    return render(
        request,
        "kinds",
        "Kinds of station",
        rows=rows,
        closed=authority.closed,
        is_pca=local.role is Role.PCA,
        offers=kind_wording.offers(local),
        services=[(name.upper(), each.psid, each.roles) for name, each in SERVICES.items()],
    )


@site.page("kinds/add/", *_ROLES)
def kind_add(request: HttpRequest, local: LocalAuthority) -> HttpResponse:
    return _define(request, local, None)


@site.page("kinds/<slug:name>/edit/", *_ROLES)
def kind_edit(request: HttpRequest, local: LocalAuthority, name: str) -> HttpResponse:
    return _define(request, local, _known(_record(local), name))


def _define(request: HttpRequest, local: LocalAuthority, old: StationKind | None) -> HttpResponse:
    authority, back = _record(local), url("kind_list", local)
    form = KindForm(*submitted(request))
    if old:
        del form.fields["name"]
        form.initial = {"permissions": show_permissions(old.permissions), "days": old.days}

    def save(fields: Fields) -> HttpResponse:
        name = old.name if old else kind_name(fields["name"])
        if not old and authority.wanted_profile.kind(name):
            raise Refusal(Code.CONFLICT, f"{authority} has the kind {name}; edit it")
        kind = make_kind(name, fields["permissions"].split(), fields["days"])
        kinds.define(authority, kind, actor_of(request), clock.now())
        return done(request, " ".join(kind_wording.defined(authority, name)), back)

    title = f"Change the kind {old.name}" if old else "Add a kind of station"
    effects, facts = kind_wording.DEFINING[local.role], _facts(authority)
    return ask(request, title, "Save", save, back=back, form=form, effects=effects, facts=facts)


@site.page("kinds/<slug:name>/remove/", *_ROLES)
def kind_remove(request: HttpRequest, local: LocalAuthority, name: str) -> HttpResponse:
    authority, back = _record(local), url("kind_list", local)

    def remove(_: Fields) -> HttpResponse:
        kinds.remove(authority, name, actor_of(request), clock.now())
        return done(request, f"{local.name} no longer has the kind {name}.", back)

    gone = authority.wanted_profile.kind(name) is None
    return ask(
        request,
        f"Remove the kind {name}?",
        "Remove",
        remove,
        back=back,
        effects=[kind_wording.REMOVING],
        facts=_facts(authority),
        obstacle=f"{local.name} has no kind {name}." if gone else "",
        danger=True,
    )


@site.page("kinds/close/", OperatorRole.PCA_OPERATOR)
def kind_close(request: HttpRequest, local: LocalAuthority) -> HttpResponse:
    authority, back, form = _record(local), url("kind_list", local), forms.Form(*submitted(request))
    form.fields["kind"] = forms.CharField(
        label="The kind that it serves",
        max_length=32,
        initial=kind_wording.closing_to(authority),
        help_text="As the LTCA names it. If this PCA has no such kind, it gets one with the "
        "permissions that it gives every station today.",
    )

    def close(fields: Fields) -> HttpResponse:
        kinds.close(authority, kind_name(fields["kind"]), actor_of(request), clock.now())
        return done(request, f"{local.name} is closed to {ORDINARY} stations.", back)

    return ask(
        request,
        f"Close {local.name} to ordinary stations?",
        "Close",
        close,
        back=back,
        form=form,
        effects=kind_wording.CLOSING,
        facts=_facts(authority),
        obstacle=f"{local.name} is already closed." if authority.closed else "",
        danger=True,
    )


@site.page("kinds/open/", OperatorRole.PCA_OPERATOR)
def kind_open(request: HttpRequest, local: LocalAuthority) -> HttpResponse:
    authority, back = _record(local), url("kind_list", local)

    def reopen(_: Fields) -> HttpResponse:
        kinds.reopen(authority, actor_of(request), clock.now())
        return done(request, f"{local.name} serves ordinary stations again.", back)

    permissions = show_permissions(authority.wanted_profile.permissions) or "X.509 pseudonyms"
    return ask(
        request,
        f"Open {local.name} to ordinary stations?",
        "Open",
        reopen,
        back=back,
        effects=[f"Every station of its LTCAs can then get: {permissions}."],
        obstacle="" if authority.closed else f"{local.name} is already open.",
        danger=kinds.is_privileged(authority.wanted_profile),
    )


@site.page("kinds/from/<slug:peer_id>/<slug:theirs>/", *_ROLES)
def kind_take(
    request: HttpRequest, local: LocalAuthority, peer_id: str, theirs: str
) -> HttpResponse:
    ltca, back = local.directory.entries.get(peer_id), url("kind_list", local)
    if ltca is None or (offered := ltca.kind(theirs)) is None:
        raise Http404
    authority, form = _record(local), forms.Form(*submitted(request))
    form.fields["ours"] = forms.ChoiceField(
        label="It counts as",
        choices=[("", "No kind"), *((kind.name, kind.name) for kind in authority.station_kinds)],
        initial=local.entry.takes(ltca, theirs),
        required=False,
    )

    def take(fields: Fields) -> HttpResponse:
        ours = fields["ours"] or None
        kinds.take(authority, ltca, theirs, ours, actor_of(request), clock.now())
        return done(request, kind_wording.taken(authority, ltca.name, theirs, ours), back)

    title = f"What does the kind {theirs} of {ltca.name} count as?"
    effects = [f"You rely on the operators of {ltca.name} to give it only to the right stations."]
    facts = [f"{theirs} of {ltca.name}: {kinds.describe(offered)}", *_facts(authority)]
    return ask(request, title, "Save", take, back=back, form=form, effects=effects, facts=facts)
