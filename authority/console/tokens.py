"""Service tokens. An operator manages those whose rights they hold themselves."""

from collections.abc import Iterator

from django import forms
from django.core.exceptions import PermissionDenied
from django.db.models import Q
from django.http import Http404, HttpRequest, HttpResponse

from authority import clock
from authority.admission.proxies import own_address
from authority.console.access import Access, access_of, actor_of
from authority.console.forms import Fields, ask, done, submitted
from authority.console.site import Notice, render, site, url
from authority.console.wording import moment
from authority.models import Fleet, OperatorRole, ServiceToken
from authority.node import LocalAuthority
from authority.operators import service_tokens
from authority.operators.fleets import fleets_of
from vpki.period import DAY

Rights = tuple[LocalAuthority, OperatorRole, Fleet | None]
_EXPIRY_WARNING = 14 * DAY

# The button, the service, and what the operator is told beforehand.
_CHANGES = {
    "revoke": (
        "Revoke",
        service_tokens.revoke_token,
        "Every call with it is refused from now on. This cannot be undone.",
    ),
    "resume": (
        "Resume",
        service_tokens.resume_token,
        "It works again. First make sure that nobody revoked it after the backup was taken: "
        "the node cannot know.",
    ),
}


def _held(access: Access) -> list[tuple[LocalAuthority, OperatorRole]]:
    pairs = ((local, role) for local in access.all_authorities for role in service_tokens.ROLES)
    return [(local, role) for local, role in pairs if access.holds(local, role, for_fleets=True)]


def _makes_tokens(access: Access) -> bool:
    return access.user.is_superuser or bool(_held(access))


def _manageable(access: Access) -> list[ServiceToken]:
    held = {(local.pk, role.value): access.fleet_at(local) for local, role in _held(access)}
    return [
        token
        for token in service_tokens.all_tokens()
        if access.user.is_superuser
        or held.get((token.grant.authority_id, token.grant.role), False)
        in (None, token.grant.fleet)
    ]


class ServiceTokenForm(forms.Form):
    name = forms.CharField(
        max_length=63, help_text="Such as factory-line-1. The audit log shows it as token:NAME."
    )
    rights = forms.ChoiceField()  # each operator is offered their own
    days = forms.IntegerField(
        label="Days for which it is valid",
        required=False,
        initial=365,
        min_value=1,
        max_value=service_tokens.LONGEST_LIFETIME // DAY,
        help_text="Leave it empty for a token that lasts until it is revoked.",
    )

    def __init__(self, request: HttpRequest) -> None:
        super().__init__(*submitted(request))
        access, choices = access_of(request), []
        self.offered: dict[str, Rights] = {}
        for local, role in _held(access):
            own = access.fleet_at(local)
            for fleet in [own] if own else [None, *fleets_of(local)]:
                value = f"{local.name}/{fleet.pk}" if fleet else local.name
                self.offered[value] = local, role, fleet
                limit = f", only for {fleet}" if fleet else ""
                choices.append((value, f"{role.label} at {local.name}{limit}"))
        self.fields["rights"] = forms.ChoiceField(label="Role", choices=choices)


@site.node_page("service-tokens/", _makes_tokens, menu=(3, "Service tokens"))
def token_list(request: HttpRequest) -> HttpResponse:
    now = clock.now()
    rows = [(t, service_tokens.state_of(t, now)) for t in _manageable(access_of(request))]
    return render(request, "service_tokens", "Service tokens", rows=rows)


@site.watch
def token_notices(access: Access, local: LocalAuthority, now: int) -> Iterator[Notice]:
    if not access.holds(local, *service_tokens.ROLES):
        return
    live = ServiceToken.objects.filter(grant__authority_id=local.pk, revoked_at=None)
    for token in live.filter(
        Q(paused=True) | Q(expires__gt=now, expires__lt=now + _EXPIRY_WARNING)
    ):
        ends = f"expires at {moment(token.expires or 0)}"
        text = f"The service token {token} {'is paused by a restore' if token.paused else ends}."
        yield Notice("warning", text, url("token_list"), "Review")


@site.node_page("service-tokens/add/", _makes_tokens)
def token_add(request: HttpRequest) -> HttpResponse:
    def add(fields: Fields) -> HttpResponse:
        local, role, fleet = form.offered[fields["rights"]]
        lifetime, by = fields["days"] and fields["days"] * DAY, (actor_of(request), clock.now())
        token, secret = service_tokens.create_token(
            local, fields["name"], role, fleet, lifetime, *by
        )
        return render(
            request,
            "secret",
            f"The service token {token}",
            secret=secret,
            advice=f"Send it as a bearer token to {own_address(request)}/api/v1/{local.name}/",
            onward=url("token_list"),
            onward_text="Back to the tokens",
        )

    form, back = ServiceTokenForm(request), url("token_list")
    effects = (
        "The token is shown once. Whoever has it can use the management API in this role.",
        "It counts as you wherever two operators are needed.",
        "It works only while you hold the role.",
        "It is revoked for good when your password changes, or when you are disabled.",
    )
    return ask(
        request, "Make a service token", "Make it", add, back=back, form=form, effects=effects
    )


@site.node_page("service-tokens/<int:pk>/<slug:verb>/", _makes_tokens)
def token_change(request: HttpRequest, pk: int, verb: str) -> HttpResponse:
    token = next((each for each in _manageable(access_of(request)) if each.pk == pk), None)
    if verb not in _CHANGES:
        raise Http404
    if token is None:
        raise PermissionDenied("None of your roles covers such a token.")
    (button, change, effect), back = _CHANGES[verb], url("token_list")

    def apply(_: Fields) -> HttpResponse:
        change(token, actor_of(request), clock.now())
        return done(request, f"{button}d the service token {token}.", back)

    title = f"{button} the service token {token}?"
    state = service_tokens.state_of(token, clock.now())
    fits = state != "revoked" if verb == "revoke" else state == "paused"
    return ask(
        request,
        title,
        button,
        apply,
        back=back,
        effects=[effect],
        danger=verb == "revoke",
        obstacle="" if fits else f"The service token {token} is {state}.",
    )
