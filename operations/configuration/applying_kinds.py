"""Making an authority's kinds of station match the node's file."""

from collections.abc import Iterator, Mapping

from authority.issuance import kind_wording, kinds
from authority.models import Authority
from authority.node import LocalAuthority
from operations.configuration.node_file import AuthorityTable, KindTable
from vpki.errors import Code, Refusal
from vpki.kinds.presets import kind_name, make_kind
from vpki.kinds.services import read_permissions
from vpki.profile import ORDINARY, StationKind
from vpki.x509.identity import Role


def define(
    authority: Authority,
    table: AuthorityTable,
    tables: Mapping[str, KindTable],
    actor: str,
    now: int,
) -> Iterator[str]:
    """Says what it has changed."""
    names = [name for name in map(kind_name, table.kinds) if name != ORDINARY]
    ordinary = read_permissions(map(str, table.permissions))
    wanted = [StationKind(ORDINARY, ordinary)] if ordinary else []
    # Closing comes first, since it makes the first kind from what the PCA issues today.
    if (
        table.closed
        and not authority.closed
        and names
        and kinds.is_privileged(authority.wanted_profile)
    ):
        kinds.close(authority, names[0], actor, now)
        yield f"Closed {authority} to ordinary stations."
    for name in names:
        given, old = tables.get(name, KindTable()), authority.wanted_profile.kind(name)
        wanted.append(make_kind(name, [*map(str, given.permissions)], given.days, old))
    for kind in wanted:
        if authority.wanted_profile.kind(kind.name) != kind:
            kinds.define(authority, kind, actor, now)
            yield " ".join(
                kind_wording.defined(authority, kind.name)[: None if authority.identifier else 1]
            )
    if table.closed and not authority.closed:
        kinds.close(authority, next(iter(names), ORDINARY), actor, now)
        yield f"Closed {authority} to ordinary stations."
    if table.closed is False and authority.closed:
        kinds.reopen(authority, actor, now)
        yield f"Opened {authority} to ordinary stations."


def kept(authority: Authority, table: AuthorityTable) -> Iterator[str]:
    for kind in authority.station_kinds:
        if kind.name not in map(kind_name, table.kinds):
            ending = f"`secmace kind remove {kind.name} --at {authority}` ends it"
            yield f"the kind {kind.name} of {authority}; {ending}"


def take(
    local: LocalAuthority, table: AuthorityTable, actor: str, now: int
) -> tuple[list[str], list[str]]:
    """What it has changed, and what it waits for."""
    authority, changed, waiting = Authority.objects.get(pk=local.pk), [], []
    for name, mapping in table.takes.items():
        for theirs, ours in (
            (kind_name(k), kind_name(v) if v else None) for k, v in mapping.items()
        ):
            if ours:
                kinds.find(authority, ours)
            try:
                ltca = local.directory.find(name, Role.LTCA)
                if kinds.take(authority, ltca, theirs, ours, actor, now):
                    changed.append(kind_wording.taken(authority, ltca.name, theirs, ours))
            except Refusal as refusal:
                if refusal.code != Code.NOT_FOUND:
                    raise
                waiting.append(f"{authority}: the kind {theirs} of {name}, and then `apply` again")
    return changed, waiting
