"""What the operator behind a request may see. Every page's guard and the menu ask here."""

from functools import cached_property

from django.conf import settings
from django.contrib.auth.models import User
from django.http import HttpRequest

from authority.models import Authority, Fleet, Grant, OperatorRole
from authority.node import LocalAuthority, current_node
from authority.operators.confirmation import is_unconfirmed


class Access:
    def __init__(self, user: User) -> None:
        self.user = user
        self.all_authorities = sorted(
            current_node().authorities(), key=lambda local: (local.role, local.name)
        )
        grants = list(Grant.objects.filter(user=user).select_related("fleet"))
        self._grants = {(each.authority_id, each.role) for each in grants if not each.fleet}
        self._fleets = {each.authority_id: each.fleet for each in grants if each.fleet}

    def holds(self, local: LocalAuthority, *roles: OperatorRole, for_fleets: bool = False) -> bool:
        """A role that is limited to a fleet counts only with `for_fleets`."""
        if for_fleets and OperatorRole.LTCA_OPERATOR in roles and self.fleet_at(local):
            return True
        return any(
            role.fits(local.role) and (self.user.is_superuser or (local.pk, role) in self._grants)
            for role in roles
        )

    def fleet_at(self, local: LocalAuthority) -> Fleet | None:
        """The fleet to which the operator is limited there."""
        return None if self.user.is_superuser else self._fleets.get(local.pk)

    def authorities(self, *roles: OperatorRole) -> list[LocalAuthority]:
        """Where the operator holds one of `roles`, or by default any role."""
        return [
            local for local in self.all_authorities if self.holds(local, *(roles or OperatorRole))
        ]

    def has_any(self, *roles: OperatorRole) -> bool:
        """At some authority, even one that is revoked or not yet certified."""
        return self.user.is_superuser or any(role in roles for _, role in self._grants)

    def lacking(self, *roles: OperatorRole) -> set[str]:
        """The authorities where the operator holds none of `roles`, or by default no role.

        Unlike `all_authorities`, this counts those that are revoked or not yet certified.
        """
        if self.user.is_superuser:
            return set()
        held = {pk for pk, role in self._grants if role in (roles or OperatorRole.values)}
        return {name for pk, name in self._authorities if pk not in held}

    @cached_property
    def _authorities(self) -> list[tuple[int, str]]:
        return list(Authority.objects.values_list("pk", "name"))


def access_of(request: HttpRequest) -> Access:
    if "secmace.access" not in request.META:
        assert isinstance(request.user, User)
        request.META["secmace.access"] = Access(request.user)
    access: Access = request.META["secmace.access"]
    return access


def actor_of(request: HttpRequest) -> str:
    return request.user.get_username()


def is_logged_in(request: HttpRequest) -> bool:
    """With both factors. The demo needs only a password, and answers on loopback only."""
    user = request.user
    verified = settings.SECMACE_DEMO or getattr(user, "otp_device", None) is not None
    admitted = user.is_active and user.is_staff and verified and not current_node().closed
    return admitted and not is_unconfirmed(user.get_username())
