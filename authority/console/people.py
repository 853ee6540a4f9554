"""Superusers manage operators and their roles."""

from collections.abc import Callable

from django import forms
from django.contrib import auth
from django.contrib.auth.models import User
from django.db.models import Prefetch
from django.http import Http404, HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404
from django.urls import reverse

from authority import clock
from authority.console.access import Access, access_of, actor_of
from authority.console.forms import Fields, ask, attempt, done, submitted
from authority.console.site import render, site, url
from authority.console.wording import moment
from authority.models import Grant, OperatorRole, ProviderAccount
from authority.node import LocalAuthority
from authority.operators import accounts, logins, token_revocation
from authority.operators.confirmation import is_unconfirmed
from authority.operators.fleets import fleets_of
from vpki.x509.identity import Role

_DUTIES = {
    OperatorRole.LTCA_OPERATOR: "vehicles, policy, trust and CRLs",
    OperatorRole.PCA_OPERATOR: "pseudonym status, trust and CRLs",
    OperatorRole.RA_ANALYST: "reads reports and files cases",
    OperatorRole.RA_APPROVER: "decides other operators' cases",
    OperatorRole.RA_IDENTITY_VIEWER: "sees the vehicle that a case found",
    OperatorRole.AUDITOR: "reads the audit log",
}


def _is_superuser(access: Access) -> bool:
    return access.user.is_superuser


def _page_of(user: User) -> str:
    return reverse("admin:operator", args=[user.pk])


class OperatorForm(forms.Form):
    username = forms.CharField(max_length=150, help_text="Letters, digits and @ . + - _")
    superuser = forms.BooleanField(
        required=False, help_text="Holds every role at every authority, and manages operators."
    )


class RolesForm(forms.Form):
    """One group of check boxes for each authority."""

    def __init__(self, request: HttpRequest, user: User, authorities: list[LocalAuthority]) -> None:
        super().__init__(*submitted(request))
        held = list(user.grants.values_list("authority_id", "role"))
        for local in authorities:
            self.fields[local.name] = forms.MultipleChoiceField(
                label=local.name,
                choices=[(r, f"{r.label}: {_DUTIES[r]}") for r in _DUTIES if r.fits(local.role)],
                initial=[role for authority, role in held if authority == local.pk],
                required=False,
                widget=forms.CheckboxSelectMultiple,
            )
            if local.role is Role.LTCA:
                limited = user.grants.filter(authority_id=local.pk).exclude(fleet=None)
                self.fields[f"{local.name}:fleet"] = forms.ModelChoiceField(
                    fleets_of(local),
                    label=f"As LTCA operator at {local.name}, limited to",
                    empty_label="No fleet: the whole LTCA",
                    initial=limited.values_list("fleet", flat=True).first(),
                    required=False,
                )

    def clean(self) -> Fields:
        for name, fleet in list(self.cleaned_data.items()):
            local, is_fleet, _ = name.partition(":")
            roles = self.cleaned_data.get(local, ())
            # Unticking the role takes the limit along.
            chosen = is_fleet and fleet and name in self.changed_data
            if chosen and OperatorRole.LTCA_OPERATOR not in roles:
                self.add_error(name, f"Tick LTCA operator at {local} too, or choose no fleet.")
        return self.cleaned_data


@site.node_page("operators/", _is_superuser, menu=(2, "Operators"))
def operator_list(request: HttpRequest) -> HttpResponse:
    grants = Prefetch(
        "grants", Grant.objects.select_related("authority", "fleet").order_by("authority_id")
    )
    users = accounts.people().prefetch_related(grants, "totpdevice_set")
    locked, lapsed = logins.locked_names(), [x for x in users if is_unconfirmed(x.username)]
    return render(request, "operators", "Operators", users=users, locked=locked, lapsed=lapsed)


@site.node_page("operators/add/", _is_superuser)
def operator_add(request: HttpRequest) -> HttpResponse:
    def add(fields: Fields) -> HttpResponse:
        name, password = fields["username"], accounts.new_password()
        user = accounts.create_operator(
            name, password, actor_of(request), clock.now(), superuser=fields["superuser"]
        )
        return _show_password(request, user, password)

    form, back = OperatorForm(*submitted(request)), url("operator_list")
    return ask(request, "Add an operator", "Add", add, back=back, form=form)


@site.node_page("operators/<int:pk>/", _is_superuser)
def operator(request: HttpRequest, pk: int) -> HttpResponse:
    user, authorities = (
        get_object_or_404(accounts.people(), pk=pk),
        access_of(request).all_authorities,
    )

    def save(fields: Fields) -> HttpResponse:
        roles = {local: set(map(OperatorRole, fields[local.name])) for local in authorities}
        fleets = {local: fields.get(f"{local.name}:fleet") for local in authorities}
        accounts.set_roles(user, roles, actor_of(request), clock.now(), fleets)
        return done(request, f"The roles of {user} are saved.", url("operator_list"))

    form = RolesForm(request, user, authorities)
    return attempt(form, save, _facts(user)) or render(
        request,
        "operator",
        user.username,
        form=form,
        operator=user,
        account=ProviderAccount.objects.filter(user=user).first(),
        has_device=logins.has_device(user),
        locked=user.username in logins.locked_names(),
    )


def _disable(user: User, actor: str, now: int) -> None:
    accounts.set_active(user, False, actor, now)


def _enable(user: User, actor: str, now: int) -> None:
    accounts.set_active(user, True, actor, now)


def _promote(user: User, actor: str, now: int) -> None:
    accounts.set_superuser(user, True, actor, now)


def _demote(user: User, actor: str, now: int) -> None:
    accounts.set_superuser(user, False, actor, now)


def _facts(user: User) -> list[str]:
    state = "enabled" if user.is_active else "disabled"
    facts = [f"{user} is {state}, and is {'a' if user.is_superuser else 'no'} superuser."]
    if last := logins.last_change_of_factors(user):
        what = last.action.replace("-", " ")
        facts.append(f"At {moment(last.time)}, by {last.actor}: {what} (entry {last.sequence}).")
    return facts


def _obstacle(user: User, verb: str, actor: str) -> str:
    if verb in ("disable", "demote") and user.username == actor:
        return f"You cannot {verb} yourself; ask another superuser."
    if verb == "promote" and (cause := accounts.kept_by_provider(user)):
        return f"{cause}."
    if verb in ("promote", "demote") and user.is_superuser == (verb == "promote"):
        return f"{user} is {'already a' if user.is_superuser else 'no'} superuser."
    if verb == "disable" and not user.is_active:
        return f"{user} is already disabled."
    if verb == "reset-totp" and not logins.has_device(user):
        return f"{user} has set up no authenticator."
    return ""


# The button, what it does, and what the operator is told beforehand.
_CHANGES: dict[str, tuple[str, Callable[[User, str, int], None], str]] = {
    "disable": ("Disable", _disable, "They are logged out at once. Their roles and cases stay."),
    "enable": ("Enable", _enable, "They can log in again, with the roles that they had."),
    "promote": (
        "Give the superuser role to",
        _promote,
        "They hold every role at every authority, and manage operators. Keep superusers few.",
    ),
    "demote": (
        "Take the superuser role from",
        _demote,
        "They keep only the roles that are ticked on their page. A service token that they made "
        "works only while they hold its role.",
    ),
    "unlock": ("Unlock", logins.unlock, "Their failed logins are forgotten."),
    "reset-totp": (
        "Reset the authenticator of",
        logins.reset_device,
        "They are logged out, and whoever next gives their password sets up a new authenticator. "
        "If the password may be known too, replace it first.",
    ),
}


@site.node_page("operators/<int:pk>/password/", _is_superuser)
def operator_password(request: HttpRequest, pk: int) -> HttpResponse:
    user = get_object_or_404(accounts.people(), pk=pk)

    def replace(_: Fields) -> HttpResponse:
        password = accounts.new_password()
        accounts.change_password(user, password, actor_of(request), clock.now())
        return _show_password(request, user, password)

    effects = ["They are logged out, and the old password stops working."]
    effects += token_revocation.warning(user)
    title = f"Give {user} a new password?"
    return ask(
        request,
        title,
        "Replace the password",
        replace,
        back=_page_of(user),
        effects=effects,
        facts=_facts(user),
        obstacle=accounts.kept_by_provider(user),
    )


@site.node_page("operators/<int:pk>/<slug:verb>/", _is_superuser)
def operator_change(request: HttpRequest, pk: int, verb: str) -> HttpResponse:
    if verb not in _CHANGES:
        raise Http404
    user, (label, change, effect) = get_object_or_404(accounts.people(), pk=pk), _CHANGES[verb]

    def apply(_: Fields) -> HttpResponse:
        change(user, actor_of(request), clock.now())
        if not request.session.exists(request.session.session_key or ""):  # they reset their own
            auth.logout(request)
        return done(request, f"Done. {effect.partition('. ')[0].rstrip('.')}.", _page_of(user))

    title, button = f"{label} {user}?", label.partition(" ")[0]
    ends_tokens = verb == "disable" or (verb == "enable" and not user.is_active)
    effects = [effect, *(token_revocation.warning(user) if ends_tokens else ())]
    return ask(
        request,
        title,
        button,
        apply,
        back=_page_of(user),
        effects=effects,
        facts=_facts(user),
        obstacle=_obstacle(user, verb, actor_of(request)),
    )


def _show_password(request: HttpRequest, user: User, password: str) -> HttpResponse:
    return render(
        request,
        "secret",
        f"The password of {user}",
        secret=password,
        advice="Hand it over in private. They can change it once they have logged in.",
        onward=_page_of(user),
        onward_text="Choose their roles",
    )
