"""Making single sign-on match the table [sign_on], which is replaced whole."""

from collections.abc import Callable, Iterator
from pathlib import Path

from django.conf import settings

from authority import audit
from authority.management.failures import naming
from authority.models import Fleet, GroupRole, OperatorRole, Provider
from authority.node import LocalAuthority, current_node, mixed_releases
from authority.operators import accounts, fleets
from authority.operators.confirmation import is_from_provider
from authority.sign_on import https
from operations.configuration.node_file import Description
from operations.configuration.sign_on_table import GroupTable, SignOnTable
from vpki.encoding.files import read_text
from vpki.errors import SecmaceError

ReadRoles = Callable[[str], list[tuple[OperatorRole, str]]]
_Rule = tuple[str, str, int, int | None]


def kept(file: Description) -> list[str]:
    provider = None if file.sign_on else Provider.objects.first()
    ending = "`enabled = false` in [sign_on] ends it"
    return [f"single sign-on at {provider.issuer}; {ending}"] if provider else []


def apply(file: Description, folder: Path, read: ReadRoles, actor: str, now: int) -> list[str]:
    """Returns what it changed."""
    if (table := file.sign_on) is None:
        return []
    if not table.enabled:
        GroupRole.objects.all().delete()
        if not Provider.objects.all().delete()[0]:
            return []
        audit.record("", actor, "sign-on-changed", table.issuer, "turned off", now)
        return ["Turned single sign-on off."]
    with naming("[sign_on]"):
        mixed_releases.require_none("single sign-on")
        fields = _provider(table, folder)
    changed: list[str] = []
    rules: list[_Rule] = []
    said = [f"{name} {value}" for name, value in fields.items() if name not in ("issuer", "ca")]
    for name, group in file.groups.items():
        with naming(f"[sign_on.group.{name}]"):
            for role, local in _roles(group, read):
                fleet = None
                if group.fleet is not None and role is OperatorRole.LTCA_OPERATOR:
                    fleet = _fleet(local, group.fleet, changed, actor, now)
                rules.append((name, role.value, local.pk, fleet.pk if fleet else None))
                said.append(
                    f"{name} gives {role} at {local.name}{f' for {fleet}' if fleet else ''}"
                )
    stored = GroupRole.objects.order_by("pk").values_list("group", "role", "authority", "fleet")
    if Provider.objects.values(*fields).first() == fields and list(stored) == rules:
        return changed
    Provider.objects.update_or_create(pk=1, defaults=fields)
    GroupRole.objects.all().delete()
    for name, kind, authority, limit in rules:
        GroupRole.objects.create(group=name, role=kind, authority_id=authority, fleet_id=limit)
    audit.record("", actor, "sign-on-changed", table.issuer, "; ".join(said), now)
    return [*changed, f"Set up single sign-on at {table.issuer}."]


def _provider(table: SignOnTable, folder: Path) -> dict[str, object]:
    if "?" in https.check_address(table.issuer) or "/.well-known/" in table.issuer:
        raise SecmaceError("`issuer` is the provider's own name, with no query or /.well-known/")
    if not settings.SECMACE_SIGN_ON_SECRET:
        raise SecmaceError("it needs the client's secret: set SECMACE_SIGN_ON_SECRET_FILE")
    if not table.group:
        raise SecmaceError("nobody could log in; add a table [sign_on.group.NAME]")
    if not accounts.people().filter(is_superuser=True, is_active=True).exists():
        raise SecmaceError(
            "it needs a local superuser for when the provider is down; "
            "add [operator.NAME] with superuser = true"
        )
    owners = {}
    for name, subject in table.local_accounts.items():
        if is_from_provider(name):
            raise SecmaceError(f"`local_accounts` has {name}, which is not local")
        owners[accounts.find_operator(name).username] = subject
    ca = ""
    if table.ca is not None:
        ca = read_text(folder / table.ca, 1024 * 1024)
        with naming(table.ca):
            https.tls_context(ca or "empty")
    return {
        "issuer": table.issuer,
        "client_id": table.client_id,
        "scopes": list(table.scopes),
        "groups_claim": table.groups_claim,
        "ca": ca,
        "grace": table.grace,
        "local_accounts": owners,
    }


def _roles(group: GroupTable, read: ReadRoles) -> Iterator[tuple[OperatorRole, LocalAuthority]]:
    if accounts.SUPERUSER in group.roles:
        raise SecmaceError("no group gives the role superuser, which stays with local accounts")
    wanted = dict.fromkeys(pair for text in group.roles for pair in read(text))
    if group.fleet is not None and not any(r is OperatorRole.LTCA_OPERATOR for r, _ in wanted):
        raise SecmaceError("`fleet` limits the role ltca-operator, which `roles` lacks")
    # The others' roles follow with their certificates.
    certified = {local.name: local for local in current_node().authorities()}
    yield from ((role, certified[name]) for role, name in wanted if name in certified)


def _fleet(local: LocalAuthority, name: str, changed: list[str], actor: str, now: int) -> Fleet:
    if fleet := fleets.fleets_of(local).filter(key=fleets.key_of(fleets.clean_name(name))).first():
        return fleet
    changed.append(f"Added the fleet {name} to {local.name}.")
    return fleets.add_fleet(local, name, actor, now)
