"""Asking the provider again about each of its operators, whether or not they are logged in."""

import time

from django.db.models import QuerySet

from authority import audit, clock
from authority.models import Provider, ProviderAccount
from authority.models.sealing import seal, unseal
from authority.node import current_node
from authority.operators import logins, token_revocation
from authority.operators.accounts import PROVIDER
from authority.sign_on import groups
from authority.sign_on.client import Client, GrantRefused
from authority.storage.transactions import atomic
from vpki.errors import SecmaceError

INTERVAL = 60
_ROUND_SECONDS = 15


def recheck_all(provider: Provider, now: int) -> dict[str, str]:
    """Returns the failures. Only a refusal takes anything away; silence lets the grace run out."""
    if current_node().closed:  # nobody is let in, and a copy must not spend the original's tokens
        return {}
    accounts = ProviderAccount.objects.filter(
        issuer=provider.issuer, client_id=provider.client_id, user__is_active=True
    ).exclude(refresh_token="")
    client, deadline = Client(provider), time.monotonic() + _ROUND_SECONDS
    for account in accounts.select_related("user").order_by("asked_at"):
        if abs(now - account.asked_at) < INTERVAL or time.monotonic() > deadline:
            continue
        try:
            _recheck(client, account)
        except SecmaceError as error:
            _unchanged(account).update(failure=audit.storable(str(error)))
    failed = accounts.exclude(failure="").order_by("pk").values_list("failure", "user__username")
    return {cause: f"{name} is not confirmed: {cause}" for cause, name in failed}


def _recheck(client: Client, account: ProviderAccount) -> None:
    user, now = account.user, clock.now()
    # Providers punish a second use of a refresh token, so one replica claims it. On a full disk
    # this fails too, before a token is spent whose successor could not be stored.
    if not _unchanged(account).filter(asked_at=account.asked_at).update(asked_at=now):
        return
    try:
        secret = unseal(account.refresh_token, user.pk).decode()
    except SecmaceError as error:
        raise SecmaceError("the node's secret key has changed; they must log in again") from error
    try:
        tokens = client.refresh(secret)
    except GrantRefused as refusal:
        _remove(account, str(refusal), now)
        return
    if tokens.refresh_token:  # at once: the old one may be dead, whatever fails next
        sealed = seal(tokens.refresh_token.encode(), user.pk)
        if not _unchanged(account).update(refresh_token=sealed):
            return
        account.refresh_token = sealed
    person = client.identify(tokens, clock.now(), subject=account.subject)
    with atomic():
        if _unchanged(account).update(confirmed_at=now, failure=""):
            roles = groups.roles_for(person.groups)
            if not roles and user.grants.exists():
                logins.end_sessions(user)
            groups.give(user, roles, now)


@atomic()
def _remove(account: ProviderAccount, cause: str, now: int) -> None:
    """Their tokens end for good: the provider may have shut out a thief, who made them."""
    if _unchanged(account).update(refresh_token=""):
        user = account.user
        logins.end_sessions(user)
        token_revocation.revoke_made_by(user, "the provider refused its maker", PROVIDER, now)
        groups.give(user, {}, now)
        audit.record("", PROVIDER, "sign-on-ended", user.username, cause, now)


def _unchanged(account: ProviderAccount) -> QuerySet[ProviderAccount]:
    """A login meanwhile is the newer word."""
    return ProviderAccount.objects.filter(pk=account.pk, refresh_token=account.refresh_token)
