"""The TOML file. Free of Django, since the settings in it come first."""

import re
import tomllib
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

import msgspec
from msgspec import Meta, Struct

from authority.management.failures import naming
from operations.configuration.sign_on_table import GroupTable, SignOnTable
from vpki.directory.entries import check_url
from vpki.encoding.files import read_text
from vpki.errors import SecmaceError
from vpki.kinds.presets import kind_name
from vpki.policy import Kind
from vpki.profile import FormatName
from vpki.x509.identity import Role, check_name

T = TypeVar("T", bound=Struct)
Positive = Annotated[int, Meta(gt=0, lt=10**9)]
Cap = Annotated[int, Meta(ge=0, lt=10**9)]

_LARGEST_FILE = 64 * 1024
_NOT_FOR_THE_FILE = {
    "SECMACE_HOME": "it says where the settings are kept, so set it in the environment",
    "SECMACE_ROOT_PASSPHRASE": "the root stays offline, and no node needs it",
    "SECMACE_SERVE_DEFAULTS": "use the table [serve]",
}


class DomainTable(Struct, frozen=True):
    preset: Literal["online", "offline"] | None = None
    policy: Kind | None = None
    refill_interval: Positive | None = None
    pseudonym_lifetime: Positive | None = None
    lifetime_bounds: tuple[Positive, Positive] | None = None
    max_ticket_lifetime: Positive | None = None
    max_advance: Positive | None = None
    resolution_days: Positive | None = None
    ltc_days: Positive | None = None
    revocation_operators: Literal[1, 2] | None = None


class PartnerTable(Struct, frozen=True, forbid_unknown_fields=True):
    certificate: str
    url: str = ""


class ConsentTable(Struct, frozen=True, forbid_unknown_fields=True):
    require: tuple[Literal["identify"], ...] | None = None
    identifications_a_day: Cap | Literal["none"] | None = None
    evictions_a_day: Cap | Literal["none"] | None = None
    lapse_hours: Positive | None = None


class AuthorityTable(Struct, frozen=True):
    role: Role
    domain: str
    url: str
    trusts: tuple[str, ...] = ()
    format: FormatName | None = None
    permissions: tuple[str | int, ...] = ()
    kinds: tuple[str, ...] = ()
    closed: bool | None = None
    takes: dict[str, dict[str, str]] = {}  # by the LTCA's name: its kinds, and what they count as
    pkcs11: str | None = None
    public_url: str | None = None
    etsi_url: str | None = None
    partners: tuple[PartnerTable, ...] = ()
    needs_bound_tickets: bool | None = None
    consent: ConsentTable | None = None


class KindTable(Struct, frozen=True):
    permissions: tuple[str | int, ...] = ()
    days: int | None = None


class OperatorTable(Struct, frozen=True):
    superuser: bool | None = None
    roles: tuple[str, ...] = ()


class ServeTable(Struct, frozen=True):
    console: str | None = None
    metrics: str | None = None
    workers: Positive | None = None
    threads: Positive | None = None
    drain: Positive | None = None
    listen: tuple[str, ...] = ()
    listen_public: tuple[str, ...] = ()
    listen_etsi: tuple[str, ...] = ()

    def arguments(self) -> list[str]:
        return [
            f"--{key.replace('_', '-')}={each}"
            for key, value in msgspec.structs.asdict(self).items()
            for each in (value if isinstance(value, tuple) else [value])
            if each
        ]


class _Tables(Struct, frozen=True):
    settings: dict[str, Any] = {}
    serve: dict[str, Any] = {}
    domain: dict[str, Any] = {}
    authority: dict[str, Any] = {}
    kind: dict[str, Any] = {}
    peers: dict[str, Any] = {}
    operator: dict[str, Any] = {}
    sign_on: dict[str, Any] | None = None


class Description(Struct, frozen=True):
    settings: dict[str, str]
    serve: ServeTable
    domains: dict[str, DomainTable]
    authorities: dict[str, AuthorityTable]
    peers: dict[str, str]
    operators: dict[str, OperatorTable]
    kinds: dict[str, KindTable] = {}
    sign_on: SignOnTable | None = None
    groups: dict[str, GroupTable] = {}

    def environment(self, folder: Path) -> dict[str, str]:
        """As the home keeps them. A path counts from the file's `folder`."""
        found = {
            name: _path(name, value, folder) if value and name.endswith(("_FILE", "_CA")) else value
            for name, value in self.settings.items()
        }
        if arguments := self.serve.arguments():
            found["SECMACE_SERVE_DEFAULTS"] = " ".join(arguments)
        return found


def read_description(path: Path) -> Description:
    text = read_text(path, _LARGEST_FILE)
    with naming(path):
        try:
            tables = _table(tomllib.loads(text), _Tables)
        except (ValueError, RecursionError) as error:
            raise SecmaceError(f"it is not TOML: {error}") from error
        with naming("[serve]"):
            serve = _table(tables.serve, ServeTable)
        with naming("[sign_on]"):
            sign_on = None if tables.sign_on is None else _table(tables.sign_on, SignOnTable)
        description = Description(
            {name: _setting(name, value) for name, value in tables.settings.items()},
            serve,
            _each("domain", tables.domain, DomainTable),
            _each("authority", tables.authority, AuthorityTable),
            {name: _peer(name, url) for name, url in tables.peers.items()},
            _each("operator", tables.operator, OperatorTable),
            {kind_name(name): x for name, x in _each("kind", tables.kind, KindTable).items()},
            sign_on=sign_on,
            groups=_each("sign_on.group", sign_on.group if sign_on else {}, GroupTable),
        )
        _check_references(description)
    return description


def hint(word: str, known: list[str]) -> str:
    close = get_close_matches(word, known, 1)
    return f"did you mean `{close[0]}`?" if close else f"there are: {', '.join(known)}"


def _table(table: dict[str, Any], kind: type[T]) -> T:
    for key in table:
        if key not in kind.__struct_fields__:
            raise SecmaceError(f"{key!r} is unknown; {hint(key, list(kind.__struct_fields__))}")
    # The commands take these two in either case.
    folded = {
        key: fold(table[key])
        for key, fold in (("role", str.lower), ("policy", str.upper))
        if isinstance(table.get(key), str)
    }
    try:
        return msgspec.convert(table | folded, kind)
    except msgspec.ValidationError as error:
        text = str(error).replace(" | null", "").replace("$.", "").replace("`object`", "a table")
        text = text.replace("Object missing required field", "it needs")
        raise SecmaceError(
            re.sub("^Invalid enum value", "there is no such value as", text)
        ) from None


def _each(title: str, tables: dict[str, Any], kind: type[T]) -> dict[str, T]:
    found = {}
    for name, table in tables.items():
        if not isinstance(table, dict):
            raise SecmaceError(f"{name!r} belongs in a table with a name, [{title}.NAME]")
        with naming(f"[{title}.{name}]"):
            found[name] = _table(table, kind)
    return found


def _setting(name: str, value: object) -> str:
    """An error never quotes the value, which may hold a password."""
    if cause := _NOT_FOR_THE_FILE.get(name.removesuffix("_FILE")):
        raise SecmaceError(f"[settings] cannot have {name}: {cause}")
    if not re.fullmatch("[A-Z][A-Z0-9_]*", name):
        raise SecmaceError(f"[settings]: {name!r} is not a name such as DATABASE_URL")
    parts = value if isinstance(value, list) else [value]
    if not all(isinstance(part, str | int) and str(part).isprintable() for part in parts):
        raise SecmaceError(f"[settings]: {name} must be a line of text, a number or a list of them")
    return " ".join(map(str, parts))


def _path(name: str, value: str, folder: Path) -> str:
    try:
        return str((folder / Path(value).expanduser()).absolute())
    except RuntimeError:
        start = Path(value).parts[0]
        raise SecmaceError(f"[settings]: {name} starts with {start}, which has no home") from None


def _peer(name: str, url: object) -> str:
    with naming(f"[peers] {name}"):
        return check_url(str(url))


def _check_references(description: Description) -> None:
    authorities = description.authorities
    if not authorities:
        raise SecmaceError("it describes no authority; add a table [authority.NAME]")
    for name, table in authorities.items():
        with naming(f"[authority.{name}]"):
            check_name(name, "an authority")
            check_name(table.domain, "a domain")
            check_url(table.url)
            if table.consent and table.role is not Role.LTCA:
                raise SecmaceError("only an LTCA gives `consent`")
            for peer in table.trusts:
                if "://" in peer:
                    raise SecmaceError("`trusts` takes names, and the table [peers] their URLs")
                if check_name(peer, "a peer") == name and name not in description.peers:
                    raise SecmaceError("it cannot be its own peer")
    for name in description.domains:
        if not any(a.role is Role.LTCA and a.domain == name for a in authorities.values()):
            raise SecmaceError(f"[domain.{name}] belongs in the file that has the domain's LTCA")
    used = {kind_name(name) for table in authorities.values() for name in table.kinds}
    for name in description.kinds.keys() - used:
        raise SecmaceError(f"it has [kind.{name}], but no authority's `kinds` names it")
    for name in description.peers:
        if not any(name in table.trusts for table in authorities.values()):
            raise SecmaceError(f"[peers] has {name}, but no authority's `trusts` names it")
