"""Knowing the operator at a shell. A name alone would let one person be both operators."""

from collections.abc import Callable

from django.contrib.auth.models import User

from authority import audit, clock
from authority.models import AuditEntry
from authority.node import LocalAuthority, closure
from authority.operators import logins
from authority.operators.confirmation import is_from_provider
from vpki.errors import Code, Refusal

MOST_FAILURES = 5
WINDOW = 900


def log_in(local: LocalAuthority, username: str, ask: Callable[[str], str], actor: str) -> User:
    """Failures are counted in the audit log, which outlasts the command and cannot be reset."""
    closure.require_open("no operator can log in")
    if is_from_provider(username):
        detail = f"{username} uses single sign-on, and has no password here"
        raise Refusal(Code.NOT_PERMITTED, f"{detail}; use the console, or a local account")
    user = User.objects.filter(username=username).first()
    # Both are asked first and share one message, so that a guessed password is not confirmed.
    password = ask(f"Password of {username}: ")
    code = ask("Authenticator code: ") if user and logins.has_device(user) else None
    now = clock.now()
    failures = AuditEntry.objects.filter(
        action="login-failed", subject=username[:200], time__gt=now - WINDOW
    ).exclude(authority="")  # those are the console's, which has its own lock
    times = list(failures.order_by("-sequence").values_list("time", flat=True)[:MOST_FAILURES])
    if len(times) == MOST_FAILURES:
        detail = f"too many failed logins; try again in {times[-1] + WINDOW - now} s"
        raise Refusal(Code.RATE_LIMITED, detail)
    if user is None or not user.is_active:
        cause = logins.barred(user)
    elif not user.check_password(password):
        cause = "wrong password"
    elif code is not None and logins.check_code(user, code) is None:
        cause = "wrong code"
    else:
        return user
    # What is typed as a name is sometimes a password, and the log never forgets.
    audit.record(local.name, actor, "login-failed", username if user else "", cause, now)
    wrong = "name or password" if code is None else "password or authenticator code"
    raise Refusal(Code.NOT_PERMITTED, f"the operator's {wrong} is wrong")
