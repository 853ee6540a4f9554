"""Service tokens, with which programs call the management API."""

import re
import secrets
from contextlib import suppress

from django.contrib.auth.hashers import make_password
from django.contrib.auth.models import User
from django.db import DatabaseError, IntegrityError
from django.db.models import QuerySet

from authority import audit
from authority.clock import Now
from authority.models import Fleet, Grant, OperatorRole, ServiceToken
from authority.node import LocalAuthority
from authority.operators import token_revocation
from authority.operators.accounts import SHELL, TOKEN, check_role, covers
from authority.operators.confirmation import is_unconfirmed
from authority.storage.transactions import atomic
from vpki.errors import Code, Refusal
from vpki.hashes import digest
from vpki.period import DAY, show_time

# The other roles approve, see identities or have no route in the API.
ROLES = (OperatorRole.LTCA_OPERATOR, OperatorRole.RA_ANALYST)
LONGEST_LIFETIME = 3660 * DAY
_NAME = re.compile(r"[a-z0-9][a-z0-9._-]{0,62}")
_USE_NOTED_EVERY = 300


def all_tokens() -> QuerySet[ServiceToken]:
    related = "grant__user", "grant__authority", "grant__fleet"
    return ServiceToken.objects.select_related(*related).order_by("name")


def create_token(
    local: LocalAuthority,
    name: str,
    role: OperatorRole,
    fleet: Fleet | None,
    lifetime: int | None,
    actor: str,
    now: int,
) -> tuple[ServiceToken, str]:
    """The record and the secret, which is not kept."""
    name = name.strip().lower()
    if not _NAME.fullmatch(name):
        detail = "a token's name is a letter or digit, and up to 62 more of those or . _ -"
        raise Refusal(Code.MALFORMED, detail)
    if role not in ROLES:
        detail = f"the role {role.label} stays with people; a token can be {' or '.join(ROLES)}"
        raise Refusal(Code.POLICY, detail)
    check_role(role, local, fleet)
    if lifetime is not None and not 1 <= lifetime <= LONGEST_LIFETIME:
        raise Refusal(Code.POLICY, "a token lasts up to ten years, or until it is revoked")
    grant = Grant(role=role, authority_id=local.pk, fleet=fleet)
    if not _stands_behind(actor, grant):
        raise Refusal(Code.NOT_PERMITTED, "a token cannot have more rights than its maker")
    secret = f"service-{secrets.token_hex(32)}"
    expires = None if lifetime is None else Now(now).present + lifetime
    try:
        with atomic():
            grant.user = User.objects.create(username=TOKEN + name, password=make_password(None))
            grant.save()
            token = ServiceToken.objects.create(
                name=name,
                grant=grant,
                digest=_digest(secret),
                made_by=actor,
                made_at=now,
                expires=expires,
            )
            detail = f"{grant.role}{f' of {fleet}' if fleet else ''}"
            detail += f", until {show_time(expires)}" if expires else ""
            audit.record(local.name, actor, "service-token-made", TOKEN + name, detail, now)
    except IntegrityError as error:
        detail = f"the name {name} is taken; the audit log has it, so it is never used again"
        raise Refusal(Code.CONFLICT, detail) from error
    return token, secret


def find_token(name: str) -> ServiceToken:
    if (token := all_tokens().filter(name=name.strip().lower()).first()) is None:
        raise Refusal(Code.NOT_FOUND, f"there is no service token {name!r}")
    return token


def state_of(token: ServiceToken, now: int) -> str:
    if token.revoked_at is not None:
        return "revoked"
    if token.expires is not None and token.expires <= Now(now).present:
        return "expired"
    if token.paused:
        return "paused"
    if is_unconfirmed(token.made_by, now):
        return "unconfirmed"
    # Or an operator who has left would keep their rights, through a token that they once made.
    return "active" if _stands_behind(token.made_by, token.grant) else "orphaned"


def authenticate(secret: str, now: int) -> ServiceToken:
    token = all_tokens().filter(digest=_digest(secret)).first()
    if token is None:
        raise Refusal(Code.AUTHENTICATION_REQUIRED, "the service token is unknown")
    if (state := state_of(token, now)) != "active":
        cause = {
            "revoked": "is revoked",
            "expired": f"expired at {show_time(token.expires or 0)}",
            "paused": "is paused since the node was restored; an operator can resume it",
            "unconfirmed": "waits for the sign-on provider to confirm its maker again",
            "orphaned": "was made by an operator who is disabled or has lost that role",
        }[state]
        raise Refusal(Code.AUTHENTICATION_REQUIRED, f"the service token {token} {cause}")
    if abs(now - (token.used_at or 0)) >= _USE_NOTED_EVERY:
        with suppress(DatabaseError), atomic():  # a full disk must not stop reading
            ServiceToken.objects.filter(pk=token.pk).update(used_at=now)
    return token


def revoke_token(token: ServiceToken, actor: str, now: int) -> None:
    if not token_revocation.revoke(ServiceToken.objects.filter(pk=token.pk), "", actor, now):
        raise Refusal(Code.CONFLICT, f"the service token {token} is already revoked")
    token.refresh_from_db()


@atomic()
def resume_token(token: ServiceToken, actor: str, now: int) -> None:
    paused = ServiceToken.objects.filter(pk=token.pk, paused=True, revoked_at=None)
    if not paused.update(paused=False):
        raise Refusal(Code.CONFLICT, f"the service token {token} is not paused")
    _record(token, actor, "service-token-resumed", now)


def pause_all() -> None:
    """After a restore: any of them may have been revoked since the backup."""
    ServiceToken.objects.filter(revoked_at=None).update(paused=True)


def _stands_behind(maker: str, grant: Grant) -> bool:
    if maker.startswith(SHELL):
        return True
    user = User.objects.filter(username=maker).first()
    return user is not None and covers(user, grant.authority_id, grant.role, grant.fleet_id)


def _record(token: ServiceToken, actor: str, action: str, now: int) -> None:
    token.refresh_from_db()
    audit.record(token.grant.authority.name, actor, action, TOKEN + token.name, "", now)


def _digest(secret: str) -> bytes:
    return digest("service-token", secret)
