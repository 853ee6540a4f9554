"""An operator's second factor and sessions, and the lock that failed logins close."""

from collections import defaultdict

from axes.models import AccessAttempt
from django.conf import settings
from django.contrib.auth import SESSION_KEY
from django.contrib.auth.models import User
from django.contrib.sessions.models import Session
from django.db.models import Sum
from django.utils import timezone
from django_otp.plugins.otp_totp.models import TOTPDevice, default_key

from authority import audit
from authority.models import AuditEntry, SealedDevice
from authority.models.sealing import SEALED, seal
from authority.storage.transactions import atomic
from vpki.errors import Code, Refusal

_FACTOR_CHANGES = ("operator-created", "password-changed", "totp-reset", "totp-enrolled")


def has_device(user: User) -> bool:
    return bool(TOTPDevice.objects.filter(user=user).exists())


def new_secret(user: User) -> str:
    """Sealed from the start, because it waits in a session, and those are in the database too."""
    return seal(bytes.fromhex(default_key()), user.pk)


def offered_device(user: User, secret: str) -> TOTPDevice:
    """`secret` is from `new_secret`."""
    return SealedDevice(user=user, name="authenticator", key=secret)


def seal_plain_secrets() -> None:
    """Those that a release which did not encrypt them has stored."""
    for device in SealedDevice.objects.exclude(key__startswith=SEALED):
        device.key = seal(device.bin_key, device.user_id)
        device.save(update_fields=["key"])


@atomic()
def enrol_device(user: User, secret: str, code: str, now: int) -> TOTPDevice:
    User.objects.select_for_update().get(pk=user.pk)
    if has_device(user):
        raise Refusal(Code.CONFLICT, "an authenticator is already set up")
    device = offered_device(user, secret)
    device.key = seal(device.bin_key, user.pk)
    device.save()
    if not device.verify_token("".join(code.split())):
        raise Refusal(Code.BAD_TOKEN, "the code is wrong; check the device's clock")
    audit.record("", user.username, "totp-enrolled", user.username, "", now)
    return device


@atomic()
def check_code(user: User, code: str) -> TOTPDevice | None:
    """The device that made `code`. The row's lock lets each code in once."""
    device = SealedDevice.objects.select_for_update().filter(user=user).first()
    return device if device and device.verify_token("".join(code.split())) else None


@atomic()
def reset_device(user: User, actor: str, now: int) -> None:
    """It ends the operator's sessions, and the next login enrols a new device."""
    if not TOTPDevice.objects.filter(user=user).delete()[0]:
        raise Refusal(Code.NOT_FOUND, f"{user.username} has set up no authenticator")
    end_sessions(user)
    audit.record("", actor, "totp-reset", user.username, "", now)


def end_sessions(user: User) -> None:
    sessions = Session.objects.filter(expire_date__gt=timezone.now())
    own = [each.pk for each in sessions if each.get_decoded().get(SESSION_KEY) == str(user.pk)]
    Session.objects.filter(pk__in=own).delete()


def barred(user: User | None) -> str:
    """Why no password would do."""
    if user is None:
        return "no such operator"
    return "" if user.is_active else "the operator is disabled"


@atomic()
def record_failure(typed_name: str, cause: str, failures: int, now: int) -> None:
    # What is typed as a name is sometimes a password, and the log never forgets.
    user = User.objects.filter(username=typed_name).first()
    name, cause = user.username if user else "", barred(user) or cause
    audit.record("", "console", "login-failed", name, cause, now)
    if failures >= settings.AXES_FAILURE_LIMIT:
        audit.record("", "console", "locked-out", name, f"after {failures} failures", now)


def locked_names() -> set[str]:
    recent = AccessAttempt.objects.filter(
        attempt_time__gte=timezone.now() - settings.AXES_COOLOFF_TIME
    )
    totals = recent.values("username", "ip_address").annotate(total=Sum("failures_since_start"))
    return {str(row["username"]) for row in totals.filter(total__gte=settings.AXES_FAILURE_LIMIT)}


@atomic()
def unlock(user: User, actor: str, now: int) -> None:
    AccessAttempt.objects.filter(username=user.username).delete()
    for device in TOTPDevice.objects.filter(user=user):
        device.throttle_reset()
    audit.record("", actor, "operator-unlocked", user.username, "", now)


def last_change_of_factors(user: User) -> AuditEntry | None:
    changes = AuditEntry.objects.filter(subject=user.username, action__in=_FACTOR_CHANGES)
    return changes.order_by("sequence").last()


def setters_of(user: User) -> set[str]:
    """Those who last set either factor of `user`, or could log in as those."""
    password: defaultdict[str, set[str]] = defaultdict(set)
    device: defaultdict[str, set[str]] = defaultdict(set)
    entries = AuditEntry.objects.filter(action__in=_FACTOR_CHANGES).order_by("sequence")
    for action, actor, subject in entries.values_list("action", "actor", "subject"):
        name = User.normalize_username(subject)  # the first release logged it as it was typed
        if action == "totp-enrolled":  # by anyone who knew the password
            device[name] |= password[name]
        elif actor != name:  # a change from inside the account may be an impersonator's
            factor = device if action == "totp-reset" else password
            factor[name] = {actor} | password[actor] | device[actor]
    return password[user.username] | device[user.username]
