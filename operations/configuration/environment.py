"""Settings from the environment or the node's file. A bad value is named, not passed on."""

import os
import re
import secrets
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from ipaddress import IPv4Network, IPv6Network, ip_network
from pathlib import Path
from typing import Any

from authority.storage.redis_address import RedisAddress
from operations.configuration import database_url
from operations.configuration.settings_file import find_node
from vpki.directory.entries import check_url
from vpki.encoding.files import read_file, read_text, write_private
from vpki.errors import SecmaceError
from vpki.protocol.puzzle import MOST_GUIDES

# The names that have been asked for. Once Django is set up, that is every setting.
known = {"SECMACE_SECRET_KEY", "SECMACE_SECRET_KEY_FILE"}
defaults: dict[str, str] = {}  # with the range, for the manual


def _variables(name: str) -> Mapping[str, str]:
    """The environment if it has this setting in either form, even empty."""
    known.add(name)
    return os.environ if name in os.environ or f"{name}_FILE" in os.environ else find_node()[1]


def in_effect(name: str) -> str | None:
    return _variables(name.removesuffix("_FILE")).get(name)


def text(name: str) -> str:
    return _variables(name).get(name, "").strip()


def number(name: str, default: int, lowest: int, highest: int) -> int:
    defaults[name] = f"{default:,} (from {lowest:,} to {highest:,})"
    value = text(name) or str(default)
    if not value.isdecimal() or not lowest <= int(value) <= highest:
        form = "" if value.isdecimal() else ": write digits alone, and any time in seconds"
        raise SecmaceError(
            f"{name} must be a number from {lowest} to {highest}, not {value!r}{form}"
        )
    return int(value)


def switch(name: str, default: bool = False) -> bool:
    defaults[name] = str(int(default))
    value = text(name).lower()
    if value not in ("", "0", "1", "true", "false", "yes", "no", "on", "off"):
        raise SecmaceError(f"{name} must be 1 or 0, not {value!r}")
    return value in ("1", "true", "yes", "on") if value else default


def words(name: str) -> list[str]:
    return text(name).replace(",", " ").split()


def _items(name: str) -> list[str]:
    """Also with semicolons or quotes, and as a JSON or TOML list."""
    value = text(name)
    value = value[1:-1] if re.fullmatch(r"""\[\s*(["'].*)?\]""", value, re.S) else value
    return re.sub("[,;\"']", " ", value).split()


def guide_urls(name: str) -> list[str]:
    try:
        urls = list(dict.fromkeys(map(check_url, _items(name))))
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
    defaults[name] = f"`{allowed[0]}`"
    value = text(name).lower() or allowed[0]
    if value not in allowed:
        raise SecmaceError(f"{name} must be one of {', '.join(allowed)}, not {value!r}")
    return value


def networks(name: str) -> list[IPv4Network | IPv6Network]:
    found = []
    for item in _items(name):
        address = item.replace("[", "").replace("]", "")
        try:
            found.append(ip_network(address))
        except ValueError as error:
            advice = f"{item!r} is neither; write it as 10.0.0.5 or 10.0.0.0/24, with no port"
            with suppress(ValueError):
                network, local = ip_network(address, strict=False), address.partition("/")[0]
                advice = f"for {item!r}, write {local} for that machine, or {network} for all"
            raise SecmaceError(f"{name} must list IP addresses or networks: {advice}") from error
    return found


def origins(name: str) -> list[str]:
    """As a browser writes them in its Origin header."""
    try:
        return [check_url(word).removesuffix(":443") for word in _items(name)]
    except SecmaceError as error:
        raise SecmaceError(f"{name}: {error}") from error


def secret(name: str) -> str | None:
    """From `name`, or from the file that `name_FILE` names."""
    known.add(f"{name}_FILE")
    return _secret_in(_variables(name), name)


def _secret_in(variables: Mapping[str, str], name: str) -> str | None:
    path = variables.get(f"{name}_FILE")
    if not path:
        return variables.get(name) or None
    try:
        value = read_text(Path(path), 4096).rstrip("\r\n")
    except SecmaceError as error:
        raise SecmaceError(f"{name}_FILE: {error}") from error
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


def redis_url() -> str | None:
    if url := secret("REDIS_URL"):
        RedisAddress.parse(url)
    return url


def overridden_database() -> str | None:
    """The database in the file of settings, if this process's environment names another."""
    try:
        stored = _secret_in(find_node()[1], "DATABASE_URL")
        place = _place(stored) if stored else None
    except SecmaceError as error:
        return f"a database that cannot be used ({error})"
    used = secret("DATABASE_URL")
    return None if used and _place(used) == place else place


def _place(url: str) -> str:
    config = database_url.read(url)
    port = f":{config['PORT']}" if config.get("PORT") else ""
    return f"postgresql://{config.get('HOST', '')}{port}/{config['NAME']}"


def database(home: Path) -> dict[str, Any]:
    url = secret("DATABASE_URL")
    if not url:
        return {
            "ENGINE": "authority.storage.sqlite",
            "NAME": home / "secmace.sqlite3",
            "CONN_MAX_AGE": None,
            "OPTIONS": {
                # FULL syncs the log at every commit: no credential leaves before it is durable.
                # A server makes its checkpoints sooner, in `storage.sqlite.checkpoints`.
                "init_command": "PRAGMA journal_mode=WAL; PRAGMA synchronous=FULL; "
                "PRAGMA wal_autocheckpoint=10000",
                "transaction_mode": "IMMEDIATE",
                "timeout": 20,
            },
        }
    config = database_url.read(url)
    given: Any = config.get("OPTIONS", {})
    # Without these, a server that vanishes in a failover holds each thread for many minutes.
    limits = {"connect_timeout": 5, "keepalives_idle": 10, "keepalives_interval": 5}
    options = {**limits, "tcp_user_timeout": 20_000, **given}
    return {**config, "ENGINE": "authority.storage.postgresql", "OPTIONS": options}
