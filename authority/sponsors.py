"""Who could log in as an operator, having set their password or second factor."""

from collections import defaultdict

from django.contrib.auth.models import User

from authority.models import AuditEntry

_ACTIONS = ("operator-created", "password-changed", "totp-reset", "totp-enrolled")


def sponsors_of(user: User) -> set[str]:
    """The audit log's actors who last set either factor, and their own sponsors at that time."""
    password: defaultdict[str, set[str]] = defaultdict(set)
    device: defaultdict[str, set[str]] = defaultdict(set)
    entries = AuditEntry.objects.filter(action__in=_ACTIONS).order_by("sequence")
    for action, actor, name in entries.values_list("action", "actor", "subject"):
        if action == "totp-enrolled":  # by anyone who knew the password
            device[name] |= password[name]
        elif actor != name:  # a change from inside the account may be its sponsor's
            factor = device if action == "totp-reset" else password
            factor[name] = {actor} | password[actor] | device[actor]
    return password[user.username] | device[user.username]
