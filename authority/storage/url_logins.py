"""Passwords as people paste them into a URL, with characters that would end that part of it."""

import re
from urllib.parse import quote

# An @ in the value of one of these is not the one before the host.
_OPTION = re.compile(
    r"[?&](user(name)?|password|passfile|host|dbname|options|ssl\w*|\w*application_name)="
)
_LONE_PERCENT = re.compile(r"%(?![0-9A-Fa-f]{2})")


def with_login_escaped(url: str) -> str:
    """The login reaches to the last @ before any options. What is escaped already stays so."""
    scheme, slashes, rest = url.partition("://")
    option = _OPTION.search(rest)
    login = rest[: option.start() if option else None].rpartition("@")[0]
    user, colon, password = login.partition(":")
    if not colon or re.search(r"[/?#]", user):  # that @ is in a path
        return url
    escaped = (quote(_LONE_PERCENT.sub("%25", part), safe="%") for part in (user, password))
    return f"{scheme}{slashes}{':'.join(escaped)}{rest[len(login) :]}"
