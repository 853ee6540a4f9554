"""Operators and their roles. A role holds at one authority."""

import secrets
from collections.abc import Collection, Mapping

from django.contrib.auth.models import User
from django.contrib.auth.password_validation import validate_password
from django.core.exceptions import ValidationError
from django.db import transaction

from authority import audit
from authority.models import Grant, OperatorRole
from authority.node import Host
from authority.operators import logins
from vpki.errors import Code, Refusal


def has_role(user: User, host: Host, *roles: OperatorRole) -> bool:
    if not user.is_active:
        return False
    grants = Grant.objects.filter(user=user, authority_id=host.pk, role__in=roles)
    return user.is_superuser or grants.exists()


def require_role(user: User, host: Host, *roles: OperatorRole) -> None:
    if not has_role(user, host, *roles):
        needed = " or ".join(role.label for role in roles)
        raise Refusal(Code.NOT_PERMITTED, f"{user.username} is not {needed} at {host.name}")


def find_operator(username: str) -> User:
    user = User.objects.filter(username=username).first()
    if user is None:
        raise Refusal(Code.NOT_FOUND, f"there is no operator {username!r}")
    return user


def new_password() -> str:
    return secrets.token_urlsafe(18)


@transaction.atomic
def create_operator(
    username: str, password: str, actor: str, now: int, *, superuser: bool = False
) -> User:
    user = User(username=username, is_staff=True, is_superuser=superuser)
    _set_password(user, password)
    audit.record("", actor, "operator-created", username, "superuser" if superuser else "", now)
    return user


@transaction.atomic
def change_password(user: User, password: str, actor: str, now: int) -> None:
    _set_password(user, password)
    audit.record("", actor, "password-changed", user.username, "", now)


@transaction.atomic
def set_active(user: User, active: bool, actor: str, now: int) -> None:
    user.is_active = active
    user.save(update_fields=["is_active"])
    if not active:
        logins.end_sessions(user)
    action = "operator-enabled" if active else "operator-disabled"
    audit.record("", actor, action, user.username, "", now)


@transaction.atomic
def grant(user: User, role: OperatorRole, host: Host, actor: str, now: int) -> None:
    if not role.fits(host.role):
        raise Refusal(Code.POLICY, f"{host.name} is no place for the role {role.label}")
    if Grant.objects.get_or_create(user=user, role=role, authority_id=host.pk)[1]:
        audit.record(host.name, actor, "role-granted", user.username, role, now)


@transaction.atomic
def withdraw(user: User, role: OperatorRole, host: Host, actor: str, now: int) -> None:
    if Grant.objects.filter(user=user, role=role, authority_id=host.pk).delete()[0]:
        audit.record(host.name, actor, "role-withdrawn", user.username, role, now)


@transaction.atomic
def set_roles(
    user: User, roles: Mapping[Host, Collection[OperatorRole]], actor: str, now: int
) -> None:
    """At each of these authorities, the operator then holds these roles and no other."""
    for host, wanted in roles.items():
        for role in OperatorRole:
            (grant if role in wanted else withdraw)(user, role, host, actor, now)


def _set_password(user: User, password: str) -> None:
    try:
        validate_password(password, user)
        user.set_password(password)
        user.full_clean()
    except ValidationError as error:
        raise Refusal(Code.MALFORMED, " ".join(error.messages)) from error
    user.save()
