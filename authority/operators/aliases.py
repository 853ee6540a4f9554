"""One person may have a local account and one at the provider. In doubt, two accounts are one."""

from collections.abc import Set

from django.contrib.auth.models import User

from authority.models import Provider, ProviderAccount


def aliases_of(username: str, setters: Set[str]) -> dict[str, str]:
    """The accounts whose owner may be that of `username` or of one of its `setters`, with why."""
    owners = _Owners()
    if owners.provider is None and not owners.accounts:
        return {}
    people = User.objects.exclude(username__contains=":").values_list("username", flat=True)
    names, found = {*people, *owners.accounts}, dict[str, str]()
    for behind in (username, *sorted(setters & names)):
        link = "" if behind == username else f", and {behind} had a hand in the login of {username}"
        for name in names - {username, behind}:
            if doubt := owners.doubt(name, behind):
                found.setdefault(name, doubt + link)
    return found


class _Owners:
    def __init__(self) -> None:
        self.provider = Provider.objects.first()
        rows = ProviderAccount.objects.values_list("user__username", "issuer", "subject")
        self.accounts = {name: (issuer, subject) for name, issuer, subject in rows}
        self._known = set(self.accounts.values())

    def doubt(self, *names: str) -> str:
        """Why these two may be one person, if they may."""
        pair, stated = " and ".join(names), self.provider.local_accounts if self.provider else {}
        same, unsure = f"{pair} belong to one person", f"{pair} may be one person"
        local = [name for name in names if name not in self.accounts]
        signed_on = [self.accounts[name] for name in names if name in self.accounts]
        if not signed_on:
            first, second = (stated.get(name) for name in local)
            return same if first and first == second else ""
        issuer, subject = signed_on[0]
        if not local:
            return "" if issuer == signed_on[1][0] else f"{unsure}, at two providers"
        if self.provider is None or self.provider.issuer != issuer:
            return f"{unsure}, since that provider is no longer in use"
        if (owner := stated.get(local[0])) is None:
            return f"{unsure}, since [sign_on.local_accounts] in the node's file lacks {local[0]}"
        if owner and (issuer, owner) not in self._known:  # or a typo would make one person two
            return f"{unsure}, since the subject that is stated for {local[0]} has never signed on"
        return same if owner == subject else ""
