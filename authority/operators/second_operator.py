"""Whether the two names on a decision are two people."""

from django.contrib.auth.models import User

from authority.models import ServiceToken
from authority.operators.accounts import SHELL, TOKEN
from authority.operators.aliases import aliases_of
from authority.operators.logins import setters_of
from vpki.errors import Code, Refusal


def require_another_person(first: str, second: User) -> None:
    """`first` is an actor of the audit log. A service token counts as whoever made it."""
    if first.startswith(TOKEN):
        token, first = first, ServiceToken.objects.get(grant__user__username=first).made_by
        if first == second.username:
            detail = f"you made {token}, so this would be your own word twice; ask another operator"
            raise Refusal(Code.NOT_PERMITTED, detail)
    if first.startswith(SHELL):  # which set up every first account, and can be anyone
        return
    if first == second.username:
        raise Refusal(
            Code.NOT_PERMITTED, "nobody approves their own proposal; ask another operator"
        )
    other = User.objects.get(username=first)
    for one, another in ((other, second), (second, other)):
        if one.username in (setters := setters_of(another)):
            raise Refusal(
                Code.NOT_PERMITTED,
                f"{one} had a hand in the password or authenticator of {another}, so they count as "
                "one; ask another operator, or have both reset by another superuser "
                "or from the shell",
            )
        if doubt := aliases_of(another.username, setters).get(one.username):
            raise Refusal(Code.NOT_PERMITTED, f"{doubt}; ask another operator")
