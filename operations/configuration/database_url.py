"""`DATABASE_URL`, in the forms that other tools take. No error repeats any of its password."""

import re
from typing import Any
from urllib.parse import parse_qsl

import dj_database_url

from authority.storage.url_logins import with_login_escaped
from vpki.errors import SecmaceError

# With SQLAlchemy's driver, as JDBC has it, and by the names that Django's helpers take.
_SCHEME = re.compile(r"(?i)(jdbc:)?(postgres(ql)?|pgsql|psql|postgis)(\+\w+)?://")
_KEYWORDS = re.compile(r"[a-z_]+\s*=")
_DJANGOS_OPTIONS = ("isolation_level", "assume_role")
_ENCODE = "percent-encode any of @ : / ? # [ ] % & + in the password, such as %23 for #"
_ADVICE = {
    "ssl": "write sslmode=require",
    "schema": "write options=-csearch_path%3DNAME, or leave it out for public",
}


def read(text: str) -> dict[str, Any]:
    """Django's settings for the database."""
    text = text.strip()
    if len(text) > 1 and text[0] == text[-1] in "'\"":  # Docker's --env-file keeps them
        text = text[1:-1]
    try:
        if scheme := _SCHEME.match(text):
            config = _from_url(with_login_escaped(f"postgresql://{text[scheme.end() :]}"))
        elif _KEYWORDS.match(text):
            config = _from_libpq(_parsed_by_libpq(text))
        else:
            raise _bad("must start with postgresql://; leave it unset for SQLite")
    except ValueError:  # whose text may quote the password
        raise _bad(f"is not like postgresql://user:password@host:5432/name; {_ENCODE}") from None
    options = config.get("OPTIONS", {})
    if not (config["NAME"] or "service" in options):
        raise _bad(f"names no database: end it with /NAME, and {_ENCODE}")
    # What an unescaped % and two hex digits become, unless they happen to be a character.
    if re.search("[\0\ufffd]", config["PASSWORD"] + str(options.get("password", ""))):
        raise _bad(f"has a password that is no text: {_ENCODE}")
    for name, value in options.items():
        if not _is_known(name):
            advice = _ADVICE.get(name, "leave it out")
            raise _bad(f"has the option {name[:40]!r}, which libpq does not take: {advice}")
        if isinstance(value, list):
            raise _bad(f"has the option {name!r} twice: keep one")
    if options.get("isolation_level", 1) not in range(1, 5):
        raise _bad("has an isolation_level that the driver does not take: leave it out")
    return config


def _from_url(url: str) -> dict[str, Any]:
    """A primary and its standbys, with commas between them, are a form that only libpq reads."""
    if "," in url.rpartition("@")[2] and _has_several_hosts(parts := _parsed_by_libpq(url)):
        return _from_libpq(parts)
    _require_whole_password(url)
    config: dict[str, Any] = dict(dj_database_url.parse(url, conn_max_age=None))
    if "dbname" in config.get("OPTIONS", {}):
        config["NAME"] = str(config["OPTIONS"].pop("dbname"))
    return config


def _has_several_hosts(parts: dict[str, str]) -> bool:
    return "," in parts.get("host", "") + parts.get("hostaddr", "")


def _parsed_by_libpq(text: str) -> dict[str, str]:
    from psycopg2 import Error, extensions

    try:
        return dict(extensions.parse_dsn(text))
    except Error as error:
        raise ValueError("libpq cannot read it") from error


def _from_libpq(parts: dict[str, str]) -> dict[str, Any]:
    # Each search for the primary may wait this long for a machine that is dead.
    search = {"target_session_attrs": "read-write", "connect_timeout": 3}
    search = search if _has_several_hosts(parts) else {}
    named = {name.upper(): parts.pop(name, "") for name in ("user", "password", "host", "port")}
    name = parts.pop("dbname", "")
    return {**named, "NAME": name, "CONN_MAX_AGE": None, "OPTIONS": {**search, **parts}}


def _require_whole_password(url: str) -> None:
    """Among the options, a # or & would cut it short, and an error would quote the rest."""
    rest = "".join(re.split("[?&]password=", url, maxsplit=1)[1:])
    after = [name for name, _ in parse_qsl(rest.partition("&")[2], keep_blank_values=True)]
    if "#" in rest or not all(_is_known(x) or x in (*_ADVICE, "currentSchema") for x in after):
        raise _bad(f"has a # or an unknown option after password=: leave that out, or {_ENCODE}")


def _is_known(option: str) -> bool:
    try:
        return option in _DJANGOS_OPTIONS or bool(_parsed_by_libpq(f"{option}=x"))
    except ValueError:
        return False


def _bad(cause: str) -> SecmaceError:
    return SecmaceError(f"DATABASE_URL {cause}")
