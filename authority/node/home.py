"""A home and its database know each other, so that no command works on another node by mistake."""

import sqlite3
from contextlib import closing, suppress
from pathlib import Path

from django.conf import settings
from django.contrib.auth.models import User
from django.db import connection
from msgspec import Struct

from authority.models import Authority, AuthorityKey, NodeState
from authority.node.snapshot import signer_at
from vpki.encoding import wire
from vpki.encoding.files import read_file, write_private
from vpki.errors import SecmaceError
from vpki.hashes import digest
from vpki.keys.custody import is_in_token

SQLITE_FILE = "secmace.sqlite3"


class Label(Struct, frozen=True):
    """The file `node.json`."""

    version: int
    node: str
    database: str  # where it was last seen, for people to read


def node_id(puzzle_secret: bytes) -> str:
    """From the one random value that every release's databases and backups have."""
    return digest("node-id", puzzle_secret)[:8].hex()


def database_id() -> str | None:
    """None while it holds no node. It reads the tables of any release."""
    return _id() if _has_tables() else None


def label() -> Label | None:
    path = _label_file()
    return wire.decode(read_file(path), Label, str(path)) if path.exists() else None


def require_own_database() -> None:
    """It creates nothing."""
    home, own, found = settings.SECMACE_HOME, label(), database_id()
    if own:
        if own.node != found:
            raise _mismatch(f"belongs to the node {own.node}, last in {own.database}", found)
        return
    # A home from before labels, or a new replica's, shows where it belongs by its keys.
    files = {f"keys/{path.name}" for path in (home / "keys").glob("[!.]*.pem")}
    known = dict(AuthorityKey.objects.values_list("location", "key_id")) if found else {}
    if files & known.keys():
        return
    if files and (known or not found):
        raise _mismatch(f"has the keys of another node, such as {min(files)}", found)
    if connection.vendor != "sqlite":
        if _holds_a_node(home / SQLITE_FILE):
            raise _mismatch(f"holds a node of its own in {SQLITE_FILE}", found)
        if known and not any(_can_open(*key) for key in known.items() if is_in_token(key[0])):
            raise _mismatch("has none of that node's keys, as a replica would", found)


def write_label() -> None:
    """Once the database holds anything. Until then, the home may still be given another."""
    if not _id() and User.objects.exists():
        NodeState.objects.get_or_create(pk=1)
    if (found := _id()) and label() != (new := Label(1, found, describe_database())):
        with suppress(OSError):  # with a full disk, the node must still be able to run
            write_private(_label_file(), wire.encode(new))


def describe_database() -> str:
    config = connection.settings_dict
    if connection.vendor == "sqlite":
        return f"SQLite, {Path(config['NAME']).name}"
    port = f":{config['PORT']}" if config["PORT"] else ""
    return f"postgresql://{config['HOST']}{port}/{config['NAME']}"


def _label_file() -> Path:
    return Path(settings.SECMACE_HOME, "node.json")


def _id() -> str | None:
    secret = NodeState.objects.values_list("puzzle_secret", flat=True).first()
    return node_id(secret) if secret else None


def _has_tables() -> bool:
    if connection.vendor == "sqlite" and connection.connection is None:
        name = str(connection.settings_dict["NAME"])
        if not name.startswith("file:") and not Path(name).exists():  # connecting would make it
            return False
    return NodeState._meta.db_table in connection.introspection.table_names()


def _holds_a_node(path: Path) -> bool:
    uri = f"{path.as_uri()}?mode=ro"
    with suppress(sqlite3.Error), closing(sqlite3.connect(uri, uri=True)) as database:
        return bool(database.execute("SELECT 1 FROM authority_nodestate").fetchone())
    return False


def _can_open(location: str, key_id: str) -> bool:
    with suppress(SecmaceError):
        return bool(signer_at(location, key_id))
    return False


def _mismatch(home_is: str, found: str | None) -> SecmaceError:
    holds = "no node"
    if found:
        names = ", ".join(Authority.objects.order_by("pk").values_list("name", flat=True))
        holds = f"the node {found} ({names or 'no authority'})"
    if connection.vendor == "sqlite":
        database = f"DATABASE_URL is not set, and the home's {SQLITE_FILE} holds {holds}"
    else:
        database = f"DATABASE_URL names {describe_database()}, which holds {holds}"
    home = settings.SECMACE_HOME
    return SecmaceError(
        f"wrong database: {database}, but {home} {home_is}. Correct SECMACE_HOME or DATABASE_URL; "
        f"every command reads the settings in {home / 'environment'}"
    )
