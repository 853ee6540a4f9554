"""Settings from environment variables. A bad value is named, not passed on."""

import os
import secrets
from codecs import BOM_UTF16_BE, BOM_UTF16_LE
from contextlib import suppress
from functools import cache
from ipaddress import IPv4Network, IPv6Network, ip_network
from pathlib import Path
from typing import Any

import dj_database_url

from vpki.directory.listing import check_url
from vpki.encoding.files import read_file, write_private
from vpki.errors import SecmaceError
from vpki.protocol.puzzle import MOST_GUIDES


def number(name: str, default: int, lowest: int, highest: int) -> int:
    value = os.environ.get(name, "").strip() or str(default)
    if not value.isdecimal() or not lowest <= int(value) <= highest:
        raise SecmaceError(f"{name} must be a number from {lowest} to {highest}, not {value!r}")
    return int(value)


def switch(name: str, default: bool = False) -> bool:
    value = os.environ.get(name, "").strip().lower()
    if value not in ("", "0", "1", "true", "false", "yes", "no", "on", "off"):
        raise SecmaceError(f"{name} must be 1 or 0, not {value!r}")
    return value in ("1", "true", "yes", "on") if value else default


def words(name: str) -> list[str]:
    return os.environ.get(name, "").replace(",", " ").split()


def guide_urls(name: str) -> list[str]:
    try:
        urls = list(dict.fromkeys(map(check_url, words(name))))
    except SecmaceError as error:
        raise SecmaceError(f"{name}: {error}") from error
    if urls and not 2 <= len(urls) <= MOST_GUIDES:
        raise SecmaceError(f"{name} must list 2 to {MOST_GUIDES} different guides")
    return sorted(urls)  # so that replicas agree, in whatever order each lists them


def long_secret(name: str) -> str | None:
    value = secret(name)
    if value and len(value) < 32:
        raise SecmaceError(f"{name} must be at least 32 characters long")
    return value


def choice(name: str, *allowed: str) -> str:
    """The first of `allowed` is the default."""
    value = os.environ.get(name, "").strip().lower() or allowed[0]
    if value not in allowed:
        raise SecmaceError(f"{name} must be one of {', '.join(allowed)}, not {value!r}")
    return value


def networks(name: str) -> list[IPv4Network | IPv6Network]:
    try:
        return [ip_network(word) for word in words(name)]
    except ValueError as error:
        raise SecmaceError(f"{name} must list IP addresses or networks: {error}") from error


def origins(name: str) -> list[str]:
    """As a browser writes them in its Origin header."""
    try:
        return [check_url(word).removesuffix(":443") for word in words(name)]
    except SecmaceError as error:
        raise SecmaceError(f"{name}: {error}") from error


def secret(name: str) -> str | None:
    """From `name`, or from the file that `name_FILE` names."""
    path = os.environ.get(f"{name}_FILE")
    if not path:
        return os.environ.get(name) or None
    data = read_file(Path(path), 4096)
    encoding = "utf-16" if data.startswith((BOM_UTF16_LE, BOM_UTF16_BE)) else "utf-8-sig"
    try:
        value = data.decode(encoding).rstrip("\r\n")
    except UnicodeDecodeError as error:
        raise SecmaceError(f"{name}_FILE: {path} is not UTF-8 or UTF-16 text") from error
    if not value:  # or keys would be left unencrypted without a word
        raise SecmaceError(f"{name}_FILE: {path} is empty")
    return value


@cache
def secret_key(home: Path) -> str:
    """Made on first use, so that there is no default to forget to change."""
    if given := secret("SECMACE_SECRET_KEY"):
        return given
    path = home / "secret_key"
    if not path.exists():
        with suppress(FileExistsError):
            write_private(path, secrets.token_urlsafe(64).encode(), replace=False)
    return read_file(path).decode()


def database(home: Path) -> dict[str, Any]:
    url = secret("DATABASE_URL")
    if not url:
        return {
            "ENGINE": "django.db.backends.sqlite3",
            "NAME": home / "secmace.sqlite3",
            "CONN_MAX_AGE": None,
            "OPTIONS": {
                # FULL syncs the log at every commit: no credential leaves before it is durable.
                "init_command": "PRAGMA journal_mode=WAL; PRAGMA synchronous=FULL",
                "transaction_mode": "IMMEDIATE",
                "timeout": 20,
            },
        }
    if not url.startswith(("postgres://", "postgresql://")):
        raise SecmaceError("DATABASE_URL must start with postgresql://; leave it unset for SQLite")
    try:
        config = dict(dj_database_url.parse(url, conn_max_age=None))
    except ValueError as error:
        raise SecmaceError("DATABASE_URL is not a valid URL") from error
    given: Any = config.get("OPTIONS", {})
    # Without these, a server that vanishes in a failover holds each thread for many minutes.
    limits = {"connect_timeout": 5, "keepalives_idle": 10, "keepalives_interval": 5}
    return {**config, "OPTIONS": {**limits, "tcp_user_timeout": 20_000, **given}}
