"""An account from the provider counts only while the provider has lately vouched for it."""

from authority import clock
from authority.models import Provider, ProviderAccount

SIGNED_ON = "sso:"  # begins each such username. No local one has a colon.


def is_from_provider(username: str) -> bool:
    return username.startswith(SIGNED_ON)


def is_unconfirmed(username: str, now: int | None = None) -> bool:
    """Asked at each use, so the limit holds even when no scheduled task runs."""
    if not is_from_provider(username):
        return False
    if (provider := Provider.objects.first()) is None:
        return True
    accounts = ProviderAccount.objects.filter(issuer=provider.issuer, user__username=username)
    if (account := accounts.exclude(refresh_token="").first()) is None:
        return True
    # By the reading: `present` stands still while the clock is behind, and so would the grace.
    age = (clock.now() if now is None else now) - account.confirmed_at
    return not -clock.tolerance() <= age <= provider.grace  # a date in the future proves nothing
