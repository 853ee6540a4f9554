"""A home and its database know each other, so that no command works on another node by mistake."""

from contextlib import suppress
from pathlib import Path

from django.conf import settings
from django.contrib.auth.models import User
from msgspec import Struct

from authority.models import Authority, AuthorityKey, NodeState
from authority.node.snapshot import signer_at
from authority.storage import database
from authority.storage.database import SQLITE_FILE
from vpki.encoding import wire
from vpki.encoding.files import read_file, write_private
from vpki.errors import SecmaceError
from vpki.hashes import digest
from vpki.keys.custody import is_in_hsm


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
    return _id() if database.has_table(NodeState) else None


def label() -> Label | None:
    path = _label_file()
    return wire.decode(read_file(path), Label, str(path)) if path.exists() else None


def is_used() -> bool:
    """A home with a node needs that node's database, and not an empty one."""
    return bool(label()) or any((settings.SECMACE_HOME / x).exists() for x in ("keys", SQLITE_FILE))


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
    if database.is_unused_file_in(home):
        raise _mismatch(f"holds a node of its own in {SQLITE_FILE}", found)
    opens = (_can_open(*key) for key in known.items() if is_in_hsm(key[0]))
    if known and not database.is_in_the_home() and not any(opens):
        raise _mismatch("has none of that node's keys, as a replica would", found)


def write_label() -> None:
    """Once the database holds anything. Until then, the home may still be given another."""
    if not _id() and User.objects.exists():
        NodeState.objects.get_or_create(pk=1)
    if (found := _id()) and label() != (new := Label(1, found, database.describe())):
        with suppress(OSError):  # with a full disk, the node must still be able to run
            write_private(_label_file(), wire.encode(new))


def _label_file() -> Path:
    return Path(settings.SECMACE_HOME, "node.json")


def _id() -> str | None:
    secret = NodeState.objects.values_list("puzzle_secret", flat=True).first()
    return node_id(secret) if secret else None


def _can_open(location: str, key_id: str) -> bool:
    with suppress(SecmaceError):
        return bool(signer_at(location, key_id))
    return False


def _mismatch(home_is: str, found: str | None) -> SecmaceError:
    holds = "no node"
    if found:
        names = ", ".join(Authority.objects.order_by("pk").values_list("name", flat=True))
        holds = f"the node {found} ({names or 'no authority'})"
    if database.is_in_the_home():
        where = f"DATABASE_URL is not set, and the home's {SQLITE_FILE} holds {holds}"
    else:
        where = f"DATABASE_URL names {database.describe()}, which holds {holds}"
    home = settings.SECMACE_HOME
    return SecmaceError(
        f"wrong database: {where}, but {home} {home_is}. Correct SECMACE_HOME or DATABASE_URL; "
        f"every command reads the settings in {home / 'environment'}"
    )
