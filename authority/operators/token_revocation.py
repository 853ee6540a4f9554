"""Ending service tokens for good: one, or all that an operator made."""

from django.contrib.auth.models import User
from django.db.models import QuerySet

from authority import audit
from authority.models import ServiceToken
from authority.storage.transactions import atomic


@atomic()
def revoke(tokens: QuerySet[ServiceToken], why: str, actor: str, now: int) -> list[str]:
    """Returns the names of those that were not revoked yet."""
    ended = list(tokens.filter(revoked_at=None).order_by("name").select_for_update(no_key=True))
    for token in ended:
        ServiceToken.objects.filter(pk=token.pk).update(revoked_at=now)
        User.objects.filter(pk=token.grant.user_id).update(is_active=False)
        token.answers.all().delete()
    for token in ended:
        local, subject = token.grant.authority.name, token.grant.user.username
        audit.record(local, actor, "service-token-revoked", subject, why, now)
    return [token.name for token in ended]


def revoke_made_by(maker: User, why: str, actor: str, now: int) -> list[str]:
    return revoke(_made_by(maker), why, actor, now)


def warning(maker: User) -> list[str]:
    """For whoever is about to replace this operator's password, or to disable them."""
    names = ", ".join(sorted(_made_by(maker).values_list("name", flat=True)))
    text = (
        f"The service tokens that {maker} made are revoked for good: {names}. "
        "The programs that use them need new ones."
    )
    return [text] if names else []


def _made_by(maker: User) -> QuerySet[ServiceToken]:
    return ServiceToken.objects.filter(made_by=maker.username, revoked_at=None)
