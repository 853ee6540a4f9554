"""Logging in at the provider, and then with this node's own second factor.

It starts from a link: browsers hold the redirect after a form to the policy's `form-action`.
"""

import re
import secrets
import threading
from collections.abc import Callable
from functools import wraps

import django_otp
import msgspec
from django.conf import settings
from django.contrib import auth
from django.contrib.auth.models import User
from django.http import HttpRequest, HttpResponse, HttpResponseRedirect
from django.utils.crypto import constant_time_compare
from django.utils.http import url_has_allowed_host_and_scheme
from django.views.decorators.cache import never_cache
from django.views.decorators.http import require_GET

from authority import audit, clock
from authority.admission.proxies import own_address
from authority.console.forms import Fields, attempt, sentence, submitted
from authority.console.login import CodeForm, offer_enrolment
from authority.console.site import render, site, url
from authority.models import Provider
from authority.node import closure
from authority.operators import logins
from authority.sign_on.admitting import admit
from authority.sign_on.client import Client
from vpki.errors import Code, Refusal, SecmaceError, Unreachable

_COOKIE = "sign-on"  # and not the session, so that a stranger's visit stores nothing
_ONWARD, _FAILURES = "sign_on_onward", "sign_on_failures"
_SECONDS = 600
# A provider that hangs must not take the threads that vehicles need.
_CALLERS = threading.BoundedSemaphore(2)


class _Attempt(msgspec.Struct):
    state: str
    nonce: str
    verifier: str
    back: str
    onward: str


def _with_provider(
    view: Callable[[HttpRequest, Client], HttpResponse],
) -> Callable[[HttpRequest], HttpResponse]:
    @never_cache
    @require_GET
    @wraps(view)
    def answer(request: HttpRequest) -> HttpResponse:
        try:
            closure.require_open("no operator can log in")
            if (provider := Provider.objects.first()) is None:
                raise Refusal(Code.NOT_FOUND, "this node has no single sign-on")
            if not _CALLERS.acquire(blocking=False):
                raise Unreachable("other logins are waiting for the provider; try again")
            try:
                return view(request, Client(provider))
            finally:
                _CALLERS.release()
        except Refusal as error:
            status, text = getattr(error.code, "status", 403), sentence(error)
        except SecmaceError as error:
            status, text = 503, f"{sentence(error)} A local account can still log in."
        return render(request, "problem", "Single sign-on failed", status=status, text=text)

    return answer


@_with_provider
def begin(request: HttpRequest, client: Client) -> HttpResponse:
    onward = request.GET.get("next", "")
    if len(onward) > 1000 or not url_has_allowed_host_and_scheme(onward, None):
        onward = url("index")
    state, nonce, verifier = (secrets.token_urlsafe(32) for _ in range(3))
    begun = _Attempt(state, nonce, verifier, own_address(request) + url("sign_on_done"), onward)
    response = HttpResponseRedirect(client.login_address(begun.back, state, nonce, verifier))
    response.set_signed_cookie(
        _COOKIE,
        msgspec.msgpack.encode(begun).hex(),
        max_age=_SECONDS,
        secure=settings.SESSION_COOKIE_SECURE,
        httponly=True,
        samesite="Lax",
    )
    return response


@_with_provider
def finish(request: HttpRequest, client: Client) -> HttpResponse:
    if not request.GET.get("code"):  # some providers then leave the state out
        # Anyone can write a link to here, so it shows only what looks like an error's name.
        cause = re.fullmatch("[a-z_]{1,40}", request.GET.get("error", "")) or ["it sent no code"]
        raise Refusal(Code.NOT_PERMITTED, f"the provider did not log you in: {cause[0]}")
    cookie = request.get_signed_cookie(_COOKIE, "", max_age=_SECONDS)
    if not cookie and request.user.is_authenticated:  # a reload, or the Back button
        return HttpResponseRedirect(url("sign_on_code"))
    begun = msgspec.msgpack.decode(bytes.fromhex(cookie), type=_Attempt) if cookie else None
    if begun is None or not constant_time_compare(begun.state, request.GET.get("state", "")):
        detail = "this login began in another tab or browser, or too long ago; start again"
        raise Refusal(Code.STALE, detail)
    tokens = client.redeem(request.GET["code"], begun.back, begun.verifier)
    person = client.identify(tokens, clock.now(), nonce=begun.nonce)
    try:
        user = admit(client.provider, person, tokens.refresh_token, clock.now())
    except Refusal as refusal:
        detail = f"subject {person.subject}: {refusal.detail.partition(';')[0]}"
        audit.record("", "console", "login-failed", "", detail, clock.now())
        raise
    request.session.flush()
    request.session.clear_expired()
    auth.login(request, user, "django.contrib.auth.backends.ModelBackend")
    if settings.SECMACE_DEMO:
        response = HttpResponseRedirect(begun.onward)
    elif logins.has_device(user):
        request.session[_ONWARD] = begun.onward
        request.session.set_expiry(_SECONDS)
        response = HttpResponseRedirect(url("sign_on_code"))
    else:
        response = offer_enrolment(request, user)
    audit.record("", user.username, "login", user.username, "provider only", clock.now())
    response.delete_cookie(_COOKIE)
    return response


@never_cache
def second_factor(request: HttpRequest) -> HttpResponse:
    user, session = request.user, request.session
    if not isinstance(user, User) or _ONWARD not in session:
        return HttpResponseRedirect(url("index" if site.has_permission(request) else "enrol"))

    def confirm(fields: Fields) -> HttpResponse:
        if (device := logins.check_code(user, fields["code"])) is None:
            # The device's own pause, which doubles with each failure, outlasts the session.
            session[_FAILURES] = session.get(_FAILURES, 0) + 1
            logins.record_failure(user.username, "wrong code", 0, clock.now())
            if session[_FAILURES] < settings.AXES_FAILURE_LIMIT:
                raise Refusal(Code.BAD_TOKEN, "the code is wrong or used; wait for the next one")
            auth.logout(request)
            return HttpResponseRedirect(url("login"))
        audit.record("", user.username, "login", user.username, "provider and code", clock.now())
        django_otp.login(request, device)
        session.set_expiry(None)
        session.cycle_key()
        return HttpResponseRedirect(session.pop(_ONWARD))

    form = CodeForm(*submitted(request))
    return attempt(form, confirm) or render(request, "login", "Your authenticator", form=form)


site.add_route("sign-on/", begin, "sign_on")
site.add_route("sign-on/done/", finish, "sign_on_done")
site.add_route("sign-on/code/", second_factor, "sign_on_code")
