"""The account of someone whom the provider has just logged in."""

import re
from itertools import count

from django.contrib.auth.hashers import make_password
from django.contrib.auth.models import User

from authority import audit
from authority.models import Provider, ProviderAccount
from authority.models.sealing import seal
from authority.node import closure
from authority.operators.accounts import PROVIDER
from authority.operators.confirmation import SIGNED_ON
from authority.sign_on import groups
from authority.sign_on.client import Person
from authority.storage.transactions import atomic
from vpki.errors import Code, Refusal, printable


@atomic()
def admit(provider: Provider, person: Person, refresh_token: str | None, now: int) -> User:
    """By issuer and subject alone: at many providers, people choose their name and address."""
    closure.require_open("no operator can log in")
    # The lock makes two first logins at once take turns.
    if not Provider.objects.select_for_update().filter(issuer=provider.issuer):
        raise Refusal(Code.CONFLICT, "the node's provider has just changed; try again")
    if not (roles := groups.roles_for(person.groups)):
        detail = f"none of your groups gives a role here; the claim {provider.groups_claim!r} has"
        names = printable(", ".join(sorted(person.groups)))
        raise Refusal(Code.NOT_PERMITTED, f"{detail} {names or 'none'}")
    if not refresh_token:
        detail = "the provider gave no refresh token, without which a removal would go unnoticed"
        raise Refusal(Code.POLICY, f"{detail}; allow this client that grant")
    identity = {"issuer": provider.issuer, "subject": person.subject}
    account = ProviderAccount.objects.select_for_update().filter(**identity).first()
    account = account or ProviderAccount(user=_new_user(provider, person, now), **identity)
    if not account.user.is_active:
        raise Refusal(Code.NOT_PERMITTED, f"{account.user} is disabled here; ask a superuser")
    account.client_id, account.failure = provider.client_id, ""
    account.refresh_token = seal(refresh_token.encode(), account.user.pk)
    account.asked_at = account.confirmed_at = now
    account.save()
    groups.give(account.user, roles, now)
    return account.user


def _new_user(provider: Provider, person: Person, now: int) -> User:
    # ASCII, so that no name can pass for a colleague's. It stays, because the audit log has it.
    stem = SIGNED_ON + (re.sub(r"[^a-z0-9@._+-]+", "-", person.name.lower())[:56].strip("-") or "_")
    names = (stem if number == 1 else f"{stem}-{number}" for number in count(1))
    name = next(each for each in names if not User.objects.filter(username=each).exists())
    user = User.objects.create(username=name, is_staff=True, password=make_password(None))
    detail = f"subject {person.subject} at {provider.issuer}"
    audit.record("", PROVIDER, "operator-created", name, detail, now)
    return user
