"""Operators and their roles. A role holds at one authority."""

import secrets
from collections.abc import Collection, Mapping

from django.contrib.auth.models import User
from django.contrib.auth.password_validation import validate_password
from django.core.exceptions import ValidationError
from django.db.models import Q, QuerySet

from authority import audit
from authority.models import Fleet, Grant, OperatorRole
from authority.node import LocalAuthority
from authority.operators import logins, token_revocation
from authority.operators.confirmation import is_from_provider, is_unconfirmed
from authority.storage.transactions import atomic
from vpki.errors import Code, Refusal

# How the audit log names those who are no operators. No username has a colon.
SHELL, TOKEN, PROVIDER = "shell:", "token:", "provider:"
SUPERUSER = "superuser"


def people() -> QuerySet[User]:
    """Without the accounts of service tokens."""
    return User.objects.exclude(username__startswith=TOKEN).order_by("username")


def covers(user: User, authority_pk: int, role: str, fleet_pk: int | None) -> bool:
    """Whether `user` holds the role for this fleet, or with None for the whole authority."""
    grants = Grant.objects.filter(user=user, authority_id=authority_pk, role=role)
    wide_enough = grants.filter(Q(fleet=None) | Q(fleet=fleet_pk))
    held = user.is_active and (user.is_superuser or wide_enough.exists())
    return held and not is_unconfirmed(user.username)


def has_role(user: User, local: LocalAuthority, *roles: OperatorRole) -> bool:
    return any(covers(user, local.pk, role, None) for role in roles)


def require_role(user: User, local: LocalAuthority, *roles: OperatorRole) -> None:
    if not has_role(user, local, *roles):
        needed = " or ".join(role.label for role in roles)
        raise Refusal(Code.NOT_PERMITTED, f"{user.username} is not {needed} at {local.name}")


def find_operator(username: str) -> User:
    user = people().filter(username=User.normalize_username(username)).first()
    if user is None:
        raise Refusal(Code.NOT_FOUND, f"there is no operator {username!r}")
    return user


def kept_by_provider(user: User) -> str:
    """Why the account's password and roles cannot be changed here, if they cannot."""
    text = f"{user} uses single sign-on, so their password and roles are set at the provider"
    return text if is_from_provider(user.username) else ""


def new_password() -> str:
    return secrets.token_urlsafe(18)


@atomic()
def create_operator(
    username: str, password: str, actor: str, now: int, *, superuser: bool = False
) -> User:
    user = User(username=username, is_staff=True, is_superuser=superuser)
    _set_password(user, password)
    detail = "superuser" if superuser else ""
    audit.record("", actor, "operator-created", user.username, detail, now)
    return user


@atomic()
def change_password(user: User, password: str, actor: str, now: int) -> list[str]:
    """Returns the service tokens that it revoked: a thief of the old one could have made them."""
    _require_own(user, actor)
    _set_password(user, password)
    ended = token_revocation.revoke_made_by(user, "its maker has a new password", actor, now)
    audit.record("", actor, "password-changed", user.username, "", now)
    return ended


@atomic()
def set_active(user: User, active: bool, actor: str, now: int) -> list[str]:
    """Returns the service tokens that it revoked."""
    was_active, user.is_active, ended = user.is_active, active, []
    user.save(update_fields=["is_active"])
    if not active:
        logins.end_sessions(user)
    if not (active and was_active):  # older releases left a disabled operator's tokens dormant
        ended = token_revocation.revoke_made_by(user, "its maker was disabled", actor, now)
    action = "operator-enabled" if active else "operator-disabled"
    audit.record("", actor, action, user.username, "", now)
    return ended


@atomic()
def set_superuser(user: User, superuser: bool, actor: str, now: int) -> None:
    _require_own(user, actor)
    user.is_superuser = superuser
    if User.objects.filter(pk=user.pk, is_superuser=not superuser).update(is_superuser=superuser):
        action = "role-granted" if superuser else "role-withdrawn"
        audit.record("", actor, action, user.username, SUPERUSER, now)


def check_role(role: OperatorRole, local: LocalAuthority, fleet: Fleet | None) -> None:
    if not role.fits(local.role):
        raise Refusal(Code.POLICY, f"{local.name} is no place for the role {role.label}")
    if fleet and role is not OperatorRole.LTCA_OPERATOR:
        raise Refusal(Code.POLICY, "only the role LTCA operator can be limited to a fleet")


@atomic()
def grant(
    user: User,
    role: OperatorRole,
    local: LocalAuthority,
    actor: str,
    now: int,
    fleet: Fleet | None = None,
) -> None:
    """For one fleet or the whole authority, in place of however it was held before."""
    _require_own(user, actor)
    check_role(role, local, fleet)
    old = user.grants.filter(role=role, authority_id=local.pk).first()
    if old is None or old.fleet != fleet:
        user.grants.update_or_create(role=role, authority_id=local.pk, defaults={"fleet": fleet})
        detail = f"{role} of {fleet}" if fleet else role
        detail += f", until now for {old.fleet or 'the whole LTCA'}" if old else ""
        audit.record(local.name, actor, "role-granted", user.username, detail, now)


@atomic()
def withdraw(user: User, role: OperatorRole, local: LocalAuthority, actor: str, now: int) -> None:
    _require_own(user, actor)
    if Grant.objects.filter(user=user, role=role, authority_id=local.pk).delete()[0]:
        audit.record(local.name, actor, "role-withdrawn", user.username, role, now)


@atomic()
def set_roles(
    user: User,
    roles: Mapping[LocalAuthority, Collection[OperatorRole]],
    actor: str,
    now: int,
    fleets: Mapping[LocalAuthority, Fleet | None] | None = None,
) -> None:
    """At each of these authorities, the operator then holds these roles and no other."""
    for local, wanted in roles.items():
        for role in OperatorRole:
            if role not in wanted:
                withdraw(user, role, local, actor, now)
                continue
            limited = role is OperatorRole.LTCA_OPERATOR
            grant(user, role, local, actor, now, fleets.get(local) if fleets and limited else None)


def _require_own(user: User, actor: str) -> None:
    if actor != PROVIDER and (cause := kept_by_provider(user)):
        raise Refusal(Code.NOT_PERMITTED, cause)


def _set_password(user: User, password: str) -> None:
    try:
        validate_password(password, user)
        user.set_password(password)
        user.full_clean()
    except ValidationError as error:
        raise Refusal(Code.MALFORMED, " ".join(error.messages)) from error
    user.save()
