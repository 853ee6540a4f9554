"""Knowing the operator at a shell. A name alone would let one person be both operators."""

from django.contrib.auth.models import User

from authority import audit
from authority.models import AuditEntry
from authority.node import Host
from vpki.errors import Code, Refusal

MOST_FAILURES = 5
WINDOW = 900


def check_password(host: Host, username: str, password: str, actor: str, now: int) -> User:
    """Failures are counted in the audit log, which outlasts the command and cannot be reset."""
    failures = AuditEntry.objects.filter(
        action="login-failed", subject=username[:200], time__gt=now - WINDOW
    ).exclude(authority="")  # those are the console's, which has its own lock
    times = list(failures.order_by("-sequence").values_list("time", flat=True)[:MOST_FAILURES])
    if len(times) == MOST_FAILURES:
        detail = f"too many wrong passwords; try again in {times[-1] + WINDOW - now} s"
        raise Refusal(Code.RATE_LIMITED, detail)
    user = User.objects.filter(username=username, is_active=True).first()
    if user is None or not user.check_password(password):
        audit.record(host.name, actor, "login-failed", username, "", now)
        raise Refusal(Code.NOT_PERMITTED, "the operator's name or password is wrong")
    return user
