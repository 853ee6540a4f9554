"""Logging in with a password and a TOTP code, and enrolling the device that makes the codes."""

from base64 import b32encode
from typing import Any

import django_otp
import segno
from django import forms
from django.conf import settings
from django.contrib import auth
from django.contrib.admin.forms import AdminAuthenticationForm
from django.contrib.auth.forms import PasswordChangeForm
from django.contrib.auth.models import User
from django.contrib.auth.views import LoginView
from django.http import HttpRequest, HttpResponse, HttpResponseRedirect
from django.utils.safestring import mark_safe
from django.views.decorators.cache import never_cache
from django.views.decorators.http import require_POST

from authority import audit, clock
from authority.console.access import access_of, actor_of
from authority.console.forms import Fields, ask, attempt, done, submitted
from authority.console.once import repeatable
from authority.console.site import anyone, render, site, url
from authority.models import Provider
from authority.node import closure
from authority.operators import accounts, logins, token_revocation
from authority.operators.confirmation import is_unconfirmed
from vpki.errors import Refusal

# The secret on offer. Only a fresh login sets it: an open session whose device has
# been reset must not be able to enrol another.
_OFFERED = "totp_offered"
_ENROLMENT_SECONDS = 900


def _code_field(**options: Any) -> forms.CharField:
    attributes = {"autocomplete": "one-time-code", "inputmode": "numeric"}
    return forms.CharField(max_length=20, widget=forms.TextInput(attributes), **options)


class LoginForm(AdminAuthenticationForm):
    code = _code_field(
        label="Authenticator code", required=False, help_text="Leave it empty at your first login."
    )
    # One message for all three, so that a guessed password is not confirmed.
    error_messages = {"invalid_login": "The name, password or code is wrong."}
    device = None

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        if settings.SECMACE_DEMO:
            del self.fields["code"]
            self.error_messages = {"invalid_login": "The name or password is wrong."}

    def clean(self) -> dict[str, Any]:
        try:  # before the password is tried, so that nobody is locked out for it
            closure.require_open("No operator can log in")
        except Refusal as refusal:
            raise forms.ValidationError(f"{refusal}.") from refusal
        return super().clean()

    def confirm_login_allowed(self, user: Any) -> None:
        super().confirm_login_allowed(user)
        if settings.SECMACE_DEMO or not logins.has_device(user):
            return
        self.device = logins.check_code(user, self.cleaned_data.get("code", ""))
        if self.device is None:
            credentials = {"username": user.username}
            auth.user_login_failed.send(__name__, credentials=credentials, request=self.request)
            raise self.get_invalid_login_error()


class Login(LoginView):
    form_class = LoginForm
    next_page = "admin:index"
    template_name = "console/login.html"
    extra_context = {"title": "Log in", "site_title": site.site_title}

    def get_context_data(self, **more: Any) -> dict[str, Any]:
        lapsed = is_unconfirmed(self.request.user.get_username())
        return super().get_context_data(sign_on=Provider.objects.exists(), lapsed=lapsed, **more)

    def form_valid(self, form: Any) -> HttpResponse:
        request, user = self.request, form.get_user()
        request.session.flush()
        request.session.clear_expired()
        response = super().form_valid(form)
        if form.device:
            django_otp.login(request, form.device)
        elif not settings.SECMACE_DEMO:
            response = offer_enrolment(request, user)
        detail = "password and code" if form.device else "password only"
        audit.record("", user.username, "login", user.username, detail, clock.now())
        return response

    def form_invalid(self, form: Any) -> HttpResponse:
        # axes counts a failure only while the name is not yet locked, and so does the log.
        if failures := getattr(self.request, "axes_failures_since_start", None):
            cause = "wrong code" if form.get_user() else "wrong password"
            logins.record_failure(form.cleaned_data["username"], cause, failures, clock.now())
        return super().form_invalid(form)


def offer_enrolment(request: HttpRequest, user: User) -> HttpResponseRedirect:
    request.session[_OFFERED] = logins.new_secret(user)
    request.session.set_expiry(_ENROLMENT_SECONDS)
    return HttpResponseRedirect(url("enrol"))


class CodeForm(forms.Form):
    code = _code_field(label="The code that the app shows")


@never_cache
def enrol(request: HttpRequest) -> HttpResponse:
    user, secret = request.user, request.session.get(_OFFERED)
    if not isinstance(user, User) or not secret or logins.has_device(user):
        return HttpResponseRedirect(url("login"))

    def confirm(fields: Fields) -> HttpResponse:
        django_otp.login(request, logins.enrol_device(user, secret, fields["code"], clock.now()))
        del request.session[_OFFERED]
        request.session.set_expiry(None)
        request.session.cycle_key()
        return done(request, "From now on, log in with a code from this app.", url("index"))

    form, device = CodeForm(*submitted(request)), logins.offered_device(user, secret)
    picture = segno.make(device.config_url).svg_inline(scale=4, light="#fff", title="QR code")
    return attempt(form, confirm) or render(
        request,
        "enrol",
        "Set up your authenticator",
        form=form,
        picture=mark_safe(picture),
        secret=b32encode(device.bin_key).decode(),
    )


def locked_out(request: HttpRequest, *_: object) -> HttpResponse:
    minutes = int(settings.AXES_COOLOFF_TIME.total_seconds() // 60)
    text = f"Too many logins have failed. Wait {minutes} minutes, or ask a superuser to unlock you."
    return render(request, "problem", "Locked out", status=429, text=text).render()


site.add_route("login/", Login.as_view(), "login")
site.add_route("enrol/", enrol, "enrol")


@site.node_page("logout/", anyone)
@repeatable
@require_POST
def logout(request: HttpRequest) -> HttpResponse:
    audit.record("", actor_of(request), "logout", actor_of(request), "", clock.now())
    auth.logout(request)
    return HttpResponseRedirect(url("login"))


@site.node_page("password/", anyone)
def password_change(request: HttpRequest) -> HttpResponse:
    user = access_of(request).user

    def change(fields: Fields) -> HttpResponse:
        accounts.change_password(user, fields["new_password1"], user.username, clock.now())
        auth.update_session_auth_hash(request, user)
        return done(request, "Your password is changed.", url("index"))

    form = PasswordChangeForm(user, *submitted(request))
    title, effects = "Change your password", token_revocation.warning(user)
    page: dict[str, Any] = {
        "form": form,
        "effects": effects,
        "obstacle": accounts.kept_by_provider(user),
    }
    return ask(request, title, "Change it", change, back=url("index"), **page)
