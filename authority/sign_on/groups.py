"""The roles and fleets that the provider's groups give."""

from collections.abc import Collection

from django.contrib.auth.models import User

from authority import audit
from authority.models import Fleet, GroupRole, OperatorRole
from authority.node import current_node
from authority.operators import accounts

Roles = dict[tuple[int, str], Fleet | None]  # by the authority and the role


def roles_for(groups: Collection[str]) -> Roles:
    """A role has one fleet at most. The whole LTCA wins, and then the first in the node's file."""
    roles: Roles = {}
    for rule in GroupRole.objects.select_related("fleet").order_by("pk"):
        key = rule.authority_id, rule.role
        if rule.group in groups and (key not in roles or rule.fleet is None):
            roles[key] = rule.fleet
    return roles


def give(user: User, roles: Roles, now: int) -> None:
    """These and no other."""
    held = {(each.authority_id, each.role): each.fleet for each in user.grants.all()}
    if held == roles:
        return
    for local in current_node().authorities():
        for role in OperatorRole:
            if (key := (local.pk, role)) in roles:
                accounts.grant(user, role, local, accounts.PROVIDER, now, roles[key])
            elif key in held:
                accounts.withdraw(user, role, local, accounts.PROVIDER, now)
    for authority, name in held.keys() - roles.keys():  # at one that is revoked, too
        for grant in user.grants.filter(authority_id=authority, role=name):
            where = grant.authority.name
            grant.delete()
            audit.record(where, accounts.PROVIDER, "role-withdrawn", user.username, name, now)
